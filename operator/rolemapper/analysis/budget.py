"""Work is counted in steps and not in time, so that every machine gives the same answer."""

STEPS_FOR_ROLE = 500_000
STEPS_FOR_MAPPING = 20_000


class Undecided(Exception):
    """Neither a proof nor an example was found. It says why."""


class Exhausted(Undecided):
    def __init__(self) -> None:
        super().__init__("the rules are too complex for the budget of work; simplify them, or split the change")


class ProofBudget:
    """Of one role. Each mapping that is examined for it adds a little."""

    def __init__(self) -> None:
        self._left = STEPS_FOR_ROLE

    def add_mapping(self) -> None:
        self._left = max(self._left, 0) + STEPS_FOR_MAPPING

    def spend(self, steps: int = 1) -> None:
        self._left -= steps
        if self._left < 0:
            raise Exhausted
