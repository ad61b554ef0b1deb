"""The patterns in a role, which stand for sets of indices, actions, fields or users, and searches in those sets."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import islice, product, takewhile
from typing import Generic, NamedTuple, TypeVar

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.texts import Test, find_text
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.indices import languages_of
from rolemapper.evaluator.patterns import is_regex
from rolemapper.text.jsontext import quote

T = TypeVar("T")

_WILDCARD_START = re.compile(r"[^*?\\]*")
_REGEX_START = re.compile(r"/((?:[\w-](?![?*+{]))*)")


class Pattern(NamedTuple):
    """The texts that match a wildcard or a /regular expression/, and that match none of the excluded ones."""

    text: str
    excluded: tuple[str, ...] = ()

    @staticmethod
    def exactly(text: str) -> "Pattern":
        return Pattern(re.sub(r"^/|[*?\\]", r"\\\g<0>", text))

    @property
    def prefix(self) -> str:
        """A text that every match starts with."""
        return _prefix(self.text)

    @property
    def is_literal(self) -> bool:
        return self.prefix == self.text

    def matches(self, text: str) -> bool:
        return _matches(self.text, text) and not any(_matches(other, text) for other in self.excluded)

    def plainly_includes(self, other: "Pattern") -> bool:
        """Tells whether the other pattern's prefix is enough to show that this one matches all that it does."""
        if self == other or other.is_literal:
            return self == other or self.matches(other.text)
        if any(_compatible(_prefix(text), other.prefix) for text in self.excluded):
            return False
        if not is_regex(self.text):
            return self.text == f"{self.prefix}*" and other.prefix.startswith(self.prefix)
        test = _test(self.text)
        return reduce(test.after, other.prefix, test.term) is test.algebra.anything


EVERYTHING = Pattern("*")


def find(within: Sequence[Pattern], outside: Sequence[Sequence[Pattern]] = ()) -> str | None:
    """Returns a text that matches all of `within` and fails one pattern in each group of `outside`, or None.

    Raises `Undecided`.
    """
    longest = max((pattern.prefix for pattern in within), key=len)
    if not all(longest.startswith(pattern.prefix) for pattern in within):
        return None
    for guess in filter(None, map(_guess, within)):
        fits = all(pattern.matches(guess) for pattern in within)
        if fits and not any(all(pattern.matches(guess) for pattern in group) for group in outside):
            return guess
    groups = [[item for item in group if not any(map(item.plainly_includes, within))] for group in outside]
    if not all(groups) or any(pattern.is_literal for pattern in within):
        return None
    return _search(tuple(within), tuple(map(tuple, groups)))


def find_in_each(within: Sequence[Pattern], *choices: Iterable[Pattern]) -> str | None:
    """Returns a text that matches all of `within`, and one pattern of each choice, or None. Raises `Undecided`."""
    return next(filter(None, (find([*chosen, *within]) for chosen in product(*choices))), None)


class PatternIndex(Generic[T]):
    """Items that each have some patterns, indexed by the patterns' prefixes."""

    def __init__(self, pairs: Iterable[tuple[Pattern, T]]) -> None:
        self._by_prefix: dict[str, dict[Pattern, list[T]]] = {}
        for pattern, item in pairs:
            self._by_prefix.setdefault(pattern.prefix, {}).setdefault(pattern, []).append(item)

    def near(self, pattern: Pattern) -> Iterator[T]:
        """Yields every item with a pattern that overlaps this one, and possibly some others."""
        prefix, ordered = pattern.prefix, self._prefixes
        longer = takewhile(lambda text: text.startswith(prefix), islice(ordered, bisect_left(ordered, prefix), None))
        for text in (*longer, *(prefix[:end] for end in range(len(prefix)))):
            yield from (item for items in self._by_prefix.get(text, {}).values() for item in items)

    @cached_property
    def _prefixes(self) -> list[str]:
        return sorted(self._by_prefix)

    def least_covered(self, within: Sequence[Pattern]) -> Iterator[tuple[str, list[T]]]:
        """Yields a few texts that match all of `within`, each with the items that match it. Raises `Undecided`.

        Any other such text is matched by all the items of one that was yielded. So a claim that needs more items to
        match holds for every text if it holds for these.
        """
        seen: list[list[Pattern]] = []
        budget = ProofBudget()
        while text := find(within, seen):
            near = (self._by_prefix.get(text[:end], {}) for end in range(len(text) + 1))
            found = {pattern: items for group in near for pattern, items in group.items() if pattern.matches(text)}
            yield text, list(dict.fromkeys(item for items in found.values() for item in items))
            seen.append(list(found))
            budget.spend(len(seen) * 500)


def includes(patterns: Iterable[Pattern], others: Iterable[Pattern]) -> bool:
    """Tells whether the patterns together match every text that one of the others matches. Raises `Undecided`."""
    index = PatternIndex((pattern, True) for pattern in patterns)
    return all(items for other in others for _, items in index.least_covered([other]))


@lru_cache(maxsize=16384)
def _search(within: tuple[Pattern, ...], outside: tuple[tuple[Pattern, ...], ...]) -> str | None:
    musts = [[_test(pattern.text)] for pattern in within]
    for group in outside:
        musts.append([test for item in group for test in (_opposite(item.text), *map(_test, item.excluded))])
    return find_text(musts, [_test(text) for pattern in within for text in pattern.excluded], ProofBudget()) or None


def _guess(pattern: Pattern) -> str | None:
    """Returns a text that the pattern is likely to match. Most questions are settled by it, with no search."""
    if is_regex(pattern.text):
        return _search((pattern,), ()) if pattern.prefix else None
    return pattern.text.replace("*", "x")


def _compatible(one: str, other: str) -> bool:
    return one.startswith(other) or other.startswith(one)


@lru_cache(maxsize=65536)
def _prefix(text: str) -> str:
    if not text.startswith("/"):
        return found[0] if (found := _WILDCARD_START.match(text)) else ""
    return found[1] if "|" not in text and (found := _REGEX_START.match(text)) else ""


def _matches(pattern: str, text: str) -> bool:
    prefix = _prefix(pattern)
    if prefix == pattern or not text.startswith(prefix):
        return text == pattern
    try:
        return pattern == f"{prefix}*" or _test(pattern).accepts(text)
    except (CannotKnow, RecursionError):
        raise Undecided(f"the pattern {quote(pattern, 80)} is too complex to analyse; simplify it") from None


@lru_cache(maxsize=4096)
def _test(text: str) -> Test:
    try:
        test, *others = (Test(*language) for language in languages_of(text, None, versions=(8, 9)))
    except (CannotKnow, Refused) as error:
        raise Undecided(f"the pattern {quote(text, 80)} cannot be read: {error}") from None
    pairs = (pair for other in others for pair in ((test, other), (other, test)))
    if any(find_text([[one]], [other], ProofBudget()) for one, other in pairs):
        raise Undecided(f"the pattern {quote(text, 80)} matches different names on Elasticsearch 8 and 9")
    return test


@lru_cache(maxsize=4096)
def _opposite(text: str) -> Test:
    test = _test(text)
    return Test(test.algebra, test.algebra.complement(test.term))
