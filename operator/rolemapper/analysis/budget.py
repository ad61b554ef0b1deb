"""The limit on a proof's work. It counts steps and not time, so that every machine reaches the same result."""

STEPS_FOR_ROLE = 500_000
STEPS_FOR_MAPPING = 20_000


class Undecided(Exception):
    """An error for a question that has neither a proof nor an example. Its message says why."""


class Exhausted(Undecided):
    """An error for a question that was not decided before its budget ran out."""

    def __init__(self) -> None:
        super().__init__(
            "the rules are too complex to analyse within the work limit; simplify them, or split the change"
        )


class ProofBudget:
    """The steps that the questions about one role may still use. Each mapping that is examined adds some."""

    def __init__(self) -> None:
        self._left = STEPS_FOR_ROLE

    def add_mapping(self) -> None:
        self._left = max(self._left, 0) + STEPS_FOR_MAPPING

    def spend(self, steps: int = 1) -> None:
        self._left -= steps
        if self._left < 0:
            raise Exhausted
