"""Lucene's regular expressions, as Elasticsearch 8 and 9 read them between two slashes.

The versions differ in one place. In a character class, an escaped character before a dash starts a range on 8, and
never does on 9. Version 7 reads ranges as 8 does, and has no escapes such as `\\d`.
"""

import re
import string

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.languages import Algebra, Term

_MAX_NESTING = 50
_VOID_EFFORT = 5000
_INT = range(2**31)
_CLASSES = {"d": ["09"], "s": ["  ", "\t\n", "\r\r"], "w": ["az", "AZ", "__", "09"]}
_BOUNDS = re.compile(r"([0-9]{1,10})(,([0-9]{1,10})?)?\}")
_INTERVAL = re.compile(r"(\+?[0-9]{1,30})-(\+?[0-9]{1,30})>")


class DependsOnVersion(CannotKnow):
    """An error for a regular expression that Elasticsearch 8 and 9 read differently, when the version is unknown."""


class Regex:
    """A parsed Lucene regular expression."""

    def __init__(self, source: str, budget: Budget | None = None, *, version: int | None = None) -> None:
        """Parses the source, or raises `Refused` or `CannotKnow`. A `budget` pays for this and for all later work.

        Without the major `version` of Elasticsearch, it raises `DependsOnVersion` where that would matter.
        """
        if budget:
            budget.spend(10 + 5 * len(source))
        self._source, self._at, self._depth = source, 0, 0
        self._version = version
        self._make = Algebra(budget)
        self._may_be_void = False
        self.anchors: set[str] = set()  # ^ and $ where other dialects would read them as anchors.
        self._term = self._union() if source else self._make.empty
        if self._at < len(source):
            raise Refused("it has a ) that closes nothing")

    @property
    def language(self) -> tuple[Algebra, Term]:
        return self._make, self._term

    def matches(self, text: str) -> bool:
        self._make.refresh()
        try:
            return self._term.matches(text)
        except RecursionError:
            raise CannotKnow("the pattern is too complex to evaluate here") from None

    @property
    def matches_everything(self) -> bool:
        return self._term is self._make.anything or self._source == ".+"

    def matches_nothing(self) -> bool:
        return self._is_void(self._term)

    def _is_void(self, term: Term) -> bool:
        try:
            return self._may_be_void and self._make.is_void(term, _VOID_EFFORT)
        except RecursionError:
            raise CannotKnow("the pattern is too complex to evaluate here") from None

    def _sees(self, chars: str) -> bool:
        return self._at < len(self._source) and self._source[self._at] in chars

    def _takes(self, char: str) -> bool:
        found = self._sees(char)
        self._at += found
        return found

    def _next(self) -> str:
        if self._at >= len(self._source):
            raise Refused("it ends too early")
        self._at += 1
        return self._source[self._at - 1]

    def _expect(self, char: str) -> None:
        if not self._takes(char):
            raise Refused(f"it lacks a closing {char}")

    def _union(self) -> Term:
        terms = [self._intersection()]
        while self._takes("|"):
            terms.append(self._intersection())
        return self._make.union(terms)

    def _intersection(self) -> Term:
        terms = [self._sequence()]
        while self._takes("&"):
            self._may_be_void = True
            terms.append(self._sequence())
        return self._make.intersection(terms)

    def _sequence(self) -> Term:
        if self._sees("^"):
            self.anchors.add("^")
        terms = []
        while True:
            dollar = self._sees("$")
            terms.append(self._repeat())
            if self._at >= len(self._source) or self._sees(")|&"):
                if dollar:
                    self.anchors.add("$")
                return self._make.sequence(terms)

    def _repeat(self) -> Term:
        term = self._complement()
        while self._sees("?*+{"):
            least, most = {"?": (0, 1), "*": (0, None), "+": (1, None)}.get(self._next()) or self._bounds()
            # In Lucene 9, a star after a term that matches nothing does not even match the empty text.
            void = most is None and least == 0 and self._is_void(term)
            term = self._make.nothing if void else self._make.repeat(term, least, most)
        return term

    def _bounds(self) -> tuple[int, int | None]:
        if not (found := _BOUNDS.match(self._source, self._at)):
            raise Refused("a { must start {n}, {n,} or {n,m}")
        self._at, least = found.end(), int(found[1])
        most = int(found[3]) if found[3] else None if found[2] else least
        if least not in _INT or (most is not None and most not in _INT[least:]):
            raise Refused("the bounds in {} are out of order, or too large")
        return least, most

    def _complement(self) -> Term:
        negated = False
        while self._takes("~"):
            negated, self._may_be_void = not negated, True
        term = self._class() if self._takes("[") else self._simple()
        return self._make.complement(term) if negated else term

    def _class(self) -> Term:
        negated, terms = self._takes("^"), [self._class_item()]
        while self._at < len(self._source) and not self._sees("]"):
            terms.append(self._class_item())
        self._expect("]")
        return self._none_of(terms) if negated else self._make.union(terms)

    def _class_item(self) -> Term:
        escaped = self._sees("\\")
        if term := self._escape():
            return term
        low = high = self._next()
        if escaped and self._sees("-") and self._version is None:
            raise DependsOnVersion("Elasticsearch 8 and 9 read it differently")
        if (not escaped or self._version in (7, 8)) and self._takes("-"):
            self._takes("\\")
            high = self._next()
        if low > high:
            raise Refused("a range in [] runs backwards; write a plain dash as \\-")
        return self._make.chars(ord(low), ord(high))

    def _none_of(self, terms: list[Term]) -> Term:
        self._may_be_void |= len(terms) > 1
        return self._make.intersection([self._make.any_char, self._make.complement(self._make.union(terms))])

    def _escape(self) -> Term | None:
        """Reads an escape such as a character class. If the backslash only quotes a character, it reads no more."""
        if not (self._takes("\\") and self._version != 7 and self._sees(string.ascii_letters + "\\")):
            return None
        if (letter := self._next()) == "\\":
            return self._make.text(letter)
        if letter.lower() not in _CLASSES:
            raise Refused(f"\\{letter} is not a character class; Lucene has \\d, \\s and \\w")
        terms = [self._make.chars(*map(ord, pair)) for pair in _CLASSES[letter.lower()]]
        return self._make.union(terms) if letter.islower() else self._none_of(terms)

    def _simple(self) -> Term:
        if self._sees(".#@"):
            self._may_be_void |= self._sees("#")
            return {".": self._make.any_char, "#": self._make.nothing, "@": self._make.anything}[self._next()]
        if self._takes('"'):
            start = self._at
            while self._next() != '"':
                pass
            return self._make.text(self._source[start : self._at - 1])
        if self._takes("("):
            return self._make.empty if self._takes(")") else self._group()
        if self._takes("<"):
            return self._interval()
        return self._escape() or self._make.text(self._next())

    def _group(self) -> Term:
        self._depth += 1
        if self._depth > _MAX_NESTING:
            raise CannotKnow(f"the pattern has brackets more than {_MAX_NESTING} deep")
        term = self._union()
        self._expect(")")
        self._depth -= 1
        return term

    def _interval(self) -> Term:
        found = _INTERVAL.match(self._source, self._at)
        if not found or max(int(found[1]), int(found[2])) not in _INT:
            raise Refused("a < must start a range of numbers such as <1-20>; write a plain one as \\<")
        self._at, make = found.end(), self._make
        low, high = sorted([int(found[1]), int(found[2])])
        if len(found[1]) == len(found[2]):  # Bounds of one width fix the width. Otherwise any zeros may lead.
            return self._between(str(low).zfill(len(found[1])), str(high).zfill(len(found[1])))
        widths = range(len(str(low)), len(str(high)) + 1)
        numbers = [self._between(str(low).zfill(width), str(min(high, 10**width - 1))) for width in widths]
        return make.sequence([make.repeat(make.text("0"), 0, None), make.union(numbers)])

    def _between(self, low: str, high: str) -> Term:
        """Returns the term for the numbers from `low` to `high`, which have the same number of digits."""
        make, width = self._make, len(low) - 1
        if set(low) <= {"0"} and set(high) <= {"9"}:
            return make.repeat(make.chars(ord("0"), ord("9")), len(low), len(low))
        if low[0] == high[0]:
            return make.sequence([make.text(low[0]), self._between(low[1:], high[1:])])
        options = [self._between(low, low[0] + "9" * width), self._between(high[0] + "0" * width, high)]
        inner = make.chars(ord(low[0]) + 1, ord(high[0]) - 1)
        return make.union([*options, make.sequence([inner, self._between("0" * width, "9" * width)])])
