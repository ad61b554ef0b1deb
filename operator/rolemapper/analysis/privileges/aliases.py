"""The indices that a question is about, and the other names under which their data can be reached."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, takewhile

from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.patterns import Pattern
from rolemapper.evaluator.patterns import is_regex


class Target:
    """The indices that match a pattern. `aliases` has the indices behind each alias and each data stream."""

    def __init__(self, pattern: Pattern, aliases: Mapping[str, Sequence[str]]) -> None:
        self.pattern = pattern
        matching = {index: index for indices in aliases.values() for index in indices if pattern.matches(index)}
        for name in filter(pattern.matches, aliases):
            matching = dict.fromkeys(aliases[name], name) | matching
        behind = {name: matching[index] for name, indices in aliases.items() for index in indices if index in matching}
        # For each name that does not match: a name that does, and that has some of the same data.
        self.other_names = {name: same for name, same in (matching | behind).items() if not pattern.matches(name)}
        self._sorted = sorted(self.other_names)

    def other_names_in(self, pattern: Pattern, *, restricted: bool) -> Iterator[str]:
        """Yields the other names that match the pattern of an index entry."""
        later = islice(self._sorted, bisect_left(self._sorted, pattern.prefix), None)
        names = filter(pattern.matches, takewhile(lambda name: name.startswith(pattern.prefix), later))
        return names if restricted else filter(builtin.ORDINARY.matches, names)


def backing_indices(pattern: Pattern) -> Pattern:
    """Returns the names that the backing indices of a matching data stream would have."""
    return Pattern(f"/\\.ds-({pattern.text[1:-1]})-@/" if is_regex(pattern.text) else f".ds-{pattern.text}-*")


def reachable(*, restricted: bool) -> tuple[Pattern, ...]:
    """Returns the names that an index entry can match, with or without `allow_restricted_indices`."""
    return (builtin.ORDINARY, builtin.RESTRICTED) if restricted else (builtin.ORDINARY,)
