"""A limit on work and memory. It counts steps and bytes and never time, so the same input gives the same result."""

from rolemapper.evaluator.errors import CannotKnow


class OverBudget(CannotKnow):
    """An error for work that would cost more than is left of its budget."""


class Budget:
    """The steps and the bytes that some work may still use. A step is about a microsecond of work.

    Callers pay before they work or allocate. Bytes are never given back, so their sum also bounds the peak.
    """

    def __init__(self, steps: int, size: int = 0, reason: str = "the mapping is too complex to evaluate here") -> None:
        self._steps, self._size, self._reason = steps, size, reason

    def spend(self, steps: int, size: int = 0) -> None:
        """Pays for work, or raises `OverBudget`. Work that is refused costs nothing, so smaller work may still fit."""
        if steps > self._steps or size > self._size:
            raise OverBudget(self._reason)
        self._steps -= steps
        self._size -= size
