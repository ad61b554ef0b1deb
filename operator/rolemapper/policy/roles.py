"""Which roles an Elasticsearch lists, and which of them a misspelt name was meant to be."""

import difflib
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import islice, pairwise

_COMPARED, _LONGEST_COMPARED = 8, 100
_ALIKE = 0.7  # Any less, and `user` would be offered `superuser`.


class RoleNames:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)

    def nearest(self, role: str, is_allowed: Callable[[str], bool]) -> str | None:
        """Thousands of resources may each miss one of thousands of roles, so a cheap measure picks what to compare."""
        pairs = _pairs(role)
        ranked = sorted(self._sketches, key=lambda sketch: (sketch[1] ^ pairs).bit_count())
        return _closest(
            role[:_LONGEST_COMPARED], tuple(islice(filter(is_allowed, (name for name, _ in ranked)), _COMPARED))
        )

    @cached_property
    def _sketches(self) -> list[tuple[str, int]]:
        return [(name, _pairs(name)) for name in sorted(self.names)]


def _pairs(name: str) -> int:
    """One bit for each pair of neighbouring characters."""
    text = f" {name[:_LONGEST_COMPARED].lower()} "
    return sum({1 << (31 * ord(first) + ord(second)) % 509 for first, second in pairwise(text)})


@lru_cache(maxsize=1024)
def _closest(role: str, candidates: tuple[str, ...]) -> str | None:
    by_letters = {name[:_LONGEST_COMPARED].lower(): name for name in reversed(candidates)}
    close = difflib.get_close_matches(role.lower(), by_letters, n=1, cutoff=_ALIKE)
    return by_letters[close[0]] if close else None
