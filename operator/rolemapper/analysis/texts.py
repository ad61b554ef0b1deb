"""Finds the simplest text that passes some tests and fails others, or proves that there is none."""

import heapq
import json
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import count, pairwise

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.evaluator.errors import CannotKnow
from rolemapper.evaluator.languages import Algebra, Term
from rolemapper.evaluator.lucene import Regex

# Java's case rules treat these as a plain i, s or k. Groups are assumed to have none, unless a rule has one.
IRREGULAR = "\u0130\u0131\u017f\u212a"

View = Callable[[str], str]


def escaped(text: str) -> str:
    """Returns the text as Mustache escapes it."""
    plain = json.dumps(text, ensure_ascii=False)[1:-1]
    return f"\\u{plain[2:].upper()}" if plain.startswith("\\u") and len(text) == 1 else plain


@dataclass(frozen=True, eq=False)
class Test:
    """A condition on a text: `term` must accept it, with each character mapped by `view` and `suffix` appended."""

    algebra: Algebra
    term: Term
    view: View = str
    suffix: str = ""
    open_ended: bool = False  # More may follow the suffix, so a text fails only if no continuation can pass.

    @staticmethod
    @lru_cache(maxsize=256)
    def of_regex(source: str) -> "Test":
        return Test(*Regex(source).language)

    @staticmethod
    def of_text(text: str, view: View = str) -> "Test":
        return Test(algebra := Algebra(), algebra.text(text), view)

    def accepts(self, text: str) -> bool:
        self.algebra.refresh()
        return self.ends_well(reduce(self.after, text, self.term))

    def ends_well(self, term: Term) -> bool:
        for char in self.suffix:
            term = term.after(ord(char))
        return term.operator != "nothing" if self.open_ended else term.accepts_empty

    def after(self, term: Term, char: str) -> Term:
        for seen in self.view(char):
            term = term.after(ord(seen))
        return term

    @cached_property
    def edges(self) -> list[int]:
        return self.algebra.edges

    def kind_of(self, char: str) -> tuple[int, ...]:
        """Returns a key that is equal for characters which this test cannot tell apart."""
        return tuple(bisect_right(self.edges, ord(seen)) for seen in self.view(char))

    @cached_property
    def kinds(self) -> list[tuple[int, ...]]:
        return [self.kind_of(char) for char in _usual_characters()]

    @cached_property
    def is_ascii(self) -> bool:
        return not any(128 < edge < sys.maxunicode for edge in self.edges)


def find_text(musts: Sequence[Sequence[Test]], must_nots: Sequence[Test], budget: ProofBudget) -> str | None:
    """Returns a text that passes one test of each item of `musts` and none of `must_nots`, or None.

    The empty text is the last choice, because it looks least like a real name.
    """
    tests = [*(test for options in musts for test in options), *must_nots]
    spans = list(pairwise([0, *(sum(map(len, musts[: index + 1])) for index in range(len(musts)))]))
    for test in tests:
        test.algebra.refresh()
    try:
        return _Search(tests, spans, budget).run()
    except (CannotKnow, RecursionError):
        raise Undecided("a pattern is too complex to analyse; simplify it") from None


_State = tuple[Term, ...]


class _Search:
    """A shortest-path search (Dijkstra's algorithm) over the derivatives of all the tests at once."""

    def __init__(self, tests: list[Test], spans: list[tuple[int, int]], budget: ProofBudget) -> None:
        self._tests, self._spans, self._budget = tests, spans, budget
        self._first_not = spans[-1][1] if spans else 0

    def run(self) -> str | None:
        start = tuple(test.term for test in self._tests)
        alphabet, order, best = _alphabet(self._tests), count(), dict[_State, int]()
        waiting: list[tuple[int, int, str, _State]] = [(0, next(order), "", start)]
        while waiting:
            cost, _, text, state = heapq.heappop(waiting)
            if text and best[state] < cost:
                continue
            if text and self._accepts(state):
                return "" if not text.isprintable() and self._accepts(start) else text
            self._budget.spend(len(alphabet))
            for char, price in alphabet:
                following = self._after(state, char)
                if following is not None and cost + price < best.get(following, sys.maxsize):
                    self._budget.spend(len(state))
                    best[following] = cost + price
                    heapq.heappush(waiting, (cost + price, next(order), text + char, following))
        return "" if self._accepts(start) else None

    def _after(self, state: _State, char: str) -> _State | None:
        """Returns the state after one more character, or None if no text that continues from there can succeed."""
        tests, terms = self._tests, []
        for start, end in self._spans:
            options = [tests[index].after(state[index], char) for index in range(start, end)]
            if all(term.operator == "nothing" for term in options):
                return None
            terms += options
        for test, term in zip(tests[self._first_not :], state[self._first_not :], strict=True):
            if (term := test.after(term, char)) is test.algebra.anything:
                return None
            terms.append(term)
        return tuple(terms)

    def _accepts(self, state: _State) -> bool:
        passed = [test.ends_well(term) for test, term in zip(self._tests, state, strict=True)]
        return all(any(passed[start:end]) for start, end in self._spans) and not any(passed[self._first_not :])


def _alphabet(tests: Sequence[Test]) -> list[tuple[str, int]]:
    """Returns the simplest character of each kind that the tests can tell apart, with its price."""
    usual = _usual_characters()
    by_kind: dict[object, str] = {}
    if all(test.is_ascii for test in tests):
        for char, *kind in zip(usual, *(test.kinds for test in tests), strict=True):
            by_kind.setdefault(tuple(kind), char)
    else:
        for char in sorted({*usual, *_rare_characters(tests)}, key=lambda char: (_price(char), char)):
            by_kind.setdefault(tuple(test.kind_of(char) for test in tests), char)
    return [(char, _price(char)) for char in by_kind.values()]


def _price(char: str) -> int:
    if not char.isprintable():
        return 10**6
    if not char.isascii() or char == " ":
        return 60
    return 10 if char == "x" else 11 if char.islower() else 12 if char.isdigit() else 15 if char.isupper() else 30


@cache
def cased_characters() -> list[str]:
    chars = (chr(point) for point in range(128, 0x1E944))
    return [char for char in chars if (char.lower() != char or char.upper() != char) and char not in IRREGULAR]


@cache
def _usual_characters() -> list[str]:
    """Returns every character that ASCII-only tests can tell apart, such as ß, whose upper case is SS."""
    growing: dict[object, str] = {}
    for char in map(chr, (*range(0xDF, 0x600), *range(0x1E96, 0x2000), *range(0xFB00, 0xFB18))):
        if char not in IRREGULAR:
            growing.setdefault((char.upper().encode("ascii", "replace"), len(char.lower())), char)
    return sorted([*map(chr, range(128)), *growing.values()], key=lambda char: (_price(char), char))


def _rare_characters(tests: Sequence[Test]) -> Iterable[str]:
    edges = sorted({128, 0xD800, 0xE000, sys.maxunicode + 1, *(edge for test in tests for edge in test.edges)})
    for low, high in pairwise(edges):
        if low >= 128 and not 0xD800 <= low < 0xE000:
            chars = [chr(point) for point in range(low, min(high, low + 1200))]
            uncased = [char for char in chars if char.lower() == char.upper()]
            yield from [char for char in uncased if char.isprintable()][:1] or uncased[:1]
            yield next((char for char in chars if char not in IRREGULAR), chars[0])
    if any(test.view not in (str, escaped) for test in tests):
        yield from cased_characters()
