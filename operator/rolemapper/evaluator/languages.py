"""Regular languages with complement and intersection, matched by Brzozowski derivatives.

The derivative of a language by a character is what may still follow that character. Equal terms are one object and
remember their derivatives, so matching builds a DFA as it goes, never backtracks, and is linear in the text.
"""

import sys
from collections.abc import Callable, Hashable, Iterable

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow

_MAX_STEPS = 500_000
# What a budget pays for a term, and for a derivative that a term remembers.
_TERM_STEPS, _TERM_BYTES, _DERIVATIVE_BYTES = 3, 1200, 100
_MAX_DEPTH = 40  # How deeply derivatives may nest when there is a budget.


class Term:
    """A regular language, which remembers its derivatives. `after` returns the derivative by one character."""

    __slots__ = ("accepts_empty", "derive", "known", "members", "operator")

    def __init__(
        self, operator: str, members: Iterable["Term"], accepts_empty: bool, derive: Callable[[int], "Term"]
    ) -> None:
        self.operator, self.members, self.accepts_empty, self.derive = operator, tuple(members), accepts_empty, derive
        self.known: dict[int, Term] = {}

    def after(self, char: int) -> "Term":
        if char not in self.known:
            self.known[char] = self.derive(char)
        return self.known[char]

    def matches(self, text: str) -> bool:
        term = self
        for char in text:
            term = term.after(ord(char))
        return term.accepts_empty


class Algebra:
    """A factory for the terms of one pattern. A `budget` pays for all work on them, and `refresh` does not renew it."""

    def __init__(self, budget: Budget | None = None) -> None:
        self._budget, self._depth = budget, 0
        self._terms: dict[Hashable, Term] = {}
        self._edges = {0}  # One character from each run of characters that all terms treat alike.
        self._steps, self._step_limit = 0, _MAX_STEPS
        self.nothing: Term = Term("nothing", (), False, lambda _: self.nothing)
        self.empty = Term("empty", (), True, lambda _: self.nothing)
        self.anything: Term = Term("not", [self.nothing], True, lambda _: self.anything)
        self.any_char = self.chars(0, sys.maxunicode)

    @property
    def edges(self) -> list[int]:
        """The first code point of each run of characters that all of the terms treat alike."""
        return sorted(self._edges)

    def chars(self, low: int, high: int) -> Term:
        self._pay(1)
        self._edges |= {low, min(high + 1, sys.maxunicode)}
        return self._make("chars", (), (low, high), False, lambda c: self.empty if low <= c <= high else self.nothing)

    def text(self, text: str) -> Term:
        return self.sequence([self.chars(ord(char), ord(char)) for char in text])

    def glob(self, tokens: Iterable[str]) -> Term:
        """Returns the term of a pattern. Each token is `*`, `?`, or a character that may have a backslash before it."""
        wild = {"*": self.anything, "?": self.any_char}
        return self.sequence([wild.get(token) or self.text(token[-1]) for token in tokens])

    def sequence(self, terms: list[Term]) -> Term:
        result = self.empty
        for term in reversed(terms):
            result = self._then(term, result)
        return result

    def _then(self, head: Term, tail: Term) -> Term:
        self._pay(1)
        if self.nothing in (head, tail):
            return self.nothing
        if self.empty in (head, tail):
            return tail if head is self.empty else head

        def derive(char: int) -> Term:
            options, rest = [], made
            while rest.operator == "then":  # A loop, since a long run of optional parts would overflow the stack.
                first, rest = rest.members
                options.append(self._then(first.after(char), rest))
                if not first.accepts_empty:
                    return self.union(options)
            return self.union([*options, rest.after(char)])

        made = self._make("then", (head, tail), (head, tail), head.accepts_empty and tail.accepts_empty, derive)
        return made

    def union(self, terms: Iterable[Term]) -> Term:
        return self._combine("or", terms, self.nothing, self.anything, any)

    def intersection(self, terms: Iterable[Term]) -> Term:
        return self._combine("and", terms, self.anything, self.nothing, all)

    def _combine(
        self, operator: str, terms: Iterable[Term], neutral: Term, final: Term, fold: Callable[[Iterable[bool]], bool]
    ) -> Term:
        # A set would order the terms by their addresses, and so the work would differ from one run to the next.
        members: dict[Term, None] = {}
        for term in terms:
            parts = term.members if term.operator == operator else (term,)
            self._pay(1 + len(parts) // 4)
            for part in parts:
                members[part] = None
        members.pop(neutral, None)
        self._steps += len(members)
        if final in members or len(members) < 2:
            return final if final in members else next(iter(members), neutral)

        def derive(char: int) -> Term:
            self._pay(len(members))
            return self._combine(operator, [member.after(char) for member in members], neutral, final, fold)

        accepts_empty = fold(member.accepts_empty for member in members)
        return self._make(operator, members, frozenset(members), accepts_empty, derive)

    def complement(self, term: Term) -> Term:
        if term.operator == "not" or term is self.nothing:
            return term.members[0] if term.members else self.anything
        return self._make("not", [term], term, not term.accepts_empty, lambda char: self.complement(term.after(char)))

    def repeat(self, term: Term, least: int, most: int | None) -> Term:
        if most == 0:
            return self.empty
        if term is self.any_char and (least, most) == (0, None):
            return self.anything
        least = 0 if term.accepts_empty else least

        def derive(char: int) -> Term:
            return self._then(term.after(char), self.repeat(term, max(least - 1, 0), most and most - 1))

        return self._make("repeat", [term], (term, least, most), least == 0, derive)

    def is_void(self, term: Term, effort: int) -> bool:
        """Returns whether no text matches. Raises `CannotKnow` if it would take more than `effort` steps to tell."""
        seen, waiting = {term}, [term]
        self._steps, self._step_limit = 0, effort
        try:
            while waiting:
                if (current := waiting.pop()).accepts_empty:
                    return False
                self._spend(len(self._edges))
                self._pay(1 + len(self._edges) // 4)
                for char in self.edges:
                    if (following := current.after(char)) not in seen:
                        seen.add(following)
                        waiting.append(following)
            return True
        finally:
            self.refresh()

    def refresh(self) -> None:
        self._steps, self._step_limit = 0, _MAX_STEPS

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > self._step_limit:
            raise CannotKnow("the pattern is too complex to evaluate here")

    def _pay(self, steps: int, size: int = 0) -> None:
        if self._budget:
            self._budget.spend(steps, size)

    def _paid(self, derive: Callable[[int], Term]) -> Callable[[int], Term]:
        """Returns `derive`, made to pay for each call.

        It also limits the depth, because the point at which Python's stack overflows depends on the caller.
        """

        def paid(char: int) -> Term:
            self._pay(3, _DERIVATIVE_BYTES)
            if self._depth >= _MAX_DEPTH:
                raise CannotKnow("the pattern is too complex to evaluate here")
            self._depth += 1
            try:
                return derive(char)
            finally:
                self._depth -= 1

        return paid

    def _make(
        self, operator: str, members: Iterable[Term], key: Hashable, accepts_empty: bool, derive: Callable[[int], Term]
    ) -> Term:
        if (term := self._terms.get((operator, key))) is None:
            self._spend(1)
            if self._budget:
                self._budget.spend(_TERM_STEPS, _TERM_BYTES)
                derive = self._paid(derive)
            term = self._terms[operator, key] = Term(operator, members, accepts_empty, derive)
        return term
