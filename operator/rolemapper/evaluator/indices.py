"""Which indices a pattern in a role can match.

A pattern is a /regular expression/, or else a wildcard. Unlike in a rule, `?` is a wildcard even without a `*`.
"""

import re
import string
import sys
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.languages import Algebra, Term
from rolemapper.evaluator.lucene import Regex
from rolemapper.evaluator.patterns import is_regex
from rolemapper.text.globs import compile_glob

Language = tuple[Algebra, Term]

_TOKEN = re.compile(r"\\.|.", re.DOTALL)
_READABLE = [*map(ord, string.ascii_lowercase + string.digits + "-_.")]  # Examples use these where they can.
_CHARACTER_STEPS = 2


def languages_of(pattern: str, budget: Budget | None, versions: Sequence[int] = (7, 8, 9)) -> list[Language]:
    """Returns the names that a pattern matches, once for each way in which a version of Elasticsearch may read it.

    Raises `Refused` if no version would store the pattern, and `CannotKnow` if it is too complex.
    """
    if is_regex(pattern):
        return _readings(pattern[1:-1], budget, versions)
    if pattern.startswith("/"):
        raise Refused("it starts with a slash, but a regular expression must also end with one")
    if pattern.startswith("*/"):
        # Beside other patterns, Elasticsearch strips the stars at the ends and reads the rest as a pattern of its own.
        raise CannotKnow("Elasticsearch may read what follows the * as a regular expression")
    if budget:
        budget.spend(len(pattern))
    make = Algebra(budget)
    return [(make, make.glob(_TOKEN.findall(pattern)))]


def _readings(source: str, budget: Budget | None, versions: Sequence[int]) -> list[Language]:
    versions = versions if re.search(r"\\[A-Za-z]|\\.-", source, re.DOTALL) else (8,)
    readings, refusal = [], Refused()
    for version in versions:
        try:
            readings.append(Regex(source, budget, version=version).language)
        except Refused as error:
            refusal = error
    if not readings:
        raise refusal
    return readings


def is_plainly_within(pattern: str, globs: Sequence[str]) -> bool:
    """Whether the pattern's text alone shows that one glob covers it. That is cheap, and true of most patterns."""
    if "/" in pattern or "\\" in pattern:
        return False
    # The pattern's own wildcards can then only be matched by a star in the glob, which takes whatever they match.
    suitable = (glob for glob in globs if "?" not in glob or "*" not in pattern)
    return any(compile_glob(glob).fullmatch(pattern) for glob in suitable)


class IndexSet:
    """The indices that match any of some globs, in which only `*` and `?` are special. A budget pays for all work."""

    def __init__(self, globs: Sequence[str], budget: Budget) -> None:
        self._budget, self._make = budget, Algebra(budget)
        self._term = self._make.union(map(self._make.glob, globs))

    def find_outside(self, pattern: str) -> str | None:
        """Returns a name that the pattern matches and that is not in this set, or None if there is no such name.

        Raises `Refused` or `CannotKnow`.
        """
        names = (self._find_outside(*language) for language in languages_of(pattern, self._budget))
        return next(filter(None, names), None)

    def _find_outside(self, make: Algebra, term: Term) -> str | None:
        """Searches, from the shortest name up, the pairs of what the pattern and this set accept after a name."""
        characters = _one_of_each(make.edges + self._make.edges, self._budget)
        waiting, seen = deque([("", term, self._term)]), set[tuple[Term, Term]]()
        while waiting:
            name, theirs, ours = waiting.popleft()
            self._budget.spend(_CHARACTER_STEPS * len(characters), 200 + len(name))
            for character in characters:
                if (rest := theirs.after(character)) is make.nothing:
                    continue
                allowed = ours.after(character)
                if rest.accepts_empty and not allowed.accepts_empty:
                    return name + chr(character)
                if allowed is not self._make.anything and (rest, allowed) not in seen:
                    seen.add((rest, allowed))
                    waiting.append((name + chr(character), rest, allowed))
        return None


def _one_of_each(edges: list[int], budget: Budget) -> list[int]:
    """Returns a character from each of the runs that start at these code points. The readable ones come first."""
    budget.spend(5 * len(edges))
    runs = [range(*ends) for ends in pairwise([*sorted(set(edges)), sys.maxunicode + 1])]
    chosen = [next((char for char in _READABLE if char in run), run.start) for run in runs]
    return sorted(chosen, key=lambda char: _READABLE.index(char) if char in _READABLE else len(_READABLE))
