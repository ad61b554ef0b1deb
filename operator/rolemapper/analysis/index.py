"""Finds, among thousands of formulas, the few that may hold of a user."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

from rolemapper.analysis.formulas import Assertion, Atom, AtomKind, Formula, Junction, assertions_in
from rolemapper.evaluator import dn
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import User
from rolemapper.evaluator.values import fold, leaves, subtree_of

T = TypeVar("T")

_FEW = 12
_LONGEST_KEY = 24
_WORD = re.compile("[a-z0-9]+")
_REGEX_START = re.compile(r"/((?:[\w=, -](?![?*+{]))*)")

_Key = tuple[str, str]  # A field, and a word that one of its values has in it.


class Index(Generic[T]):
    def __init__(self, formula_of: Callable[[T], Formula]) -> None:
        self.items: list[T] = []
        self._formula_of = formula_of

    def near(self, user: User) -> Sequence[T]:
        """Every item whose formula holds is among them."""
        if len(self.items) <= _FEW:
            return self.items
        found = {number for key in (None, *_keys_of(user)) for number in self._by_key.get(key, ())}
        return [self.items[number] for number in sorted(found)]

    @cached_property
    def _by_key(self) -> dict[_Key | None, list[int]]:
        formulas = list(map(self._formula_of, self.items))
        atoms = (claim.atom for formula in formulas for claim in assertions_in(formula) if claim.holds)
        uses = Counter((atom.field, word) for atom in atoms for words in _words(atom) for word in words)
        by_key: dict[_Key | None, list[int]] = {}
        for number, formula in enumerate(formulas):
            keys = _needed(formula, uses)
            for key in [None] if keys is None else keys:
                by_key.setdefault(key, []).append(number)
        return by_key


def _needed(formula: Formula, uses: Counter[_Key]) -> list[_Key] | None:
    """Rare keys, of which every user that it holds of has one. None if there are no such."""
    if isinstance(formula, Junction):
        parts = [_needed(part, uses) for part in formula.parts]
        known = [keys for keys in parts if keys is not None]
        if formula.every:
            return min(known, key=lambda keys: sum(uses[key] for key in keys), default=None)
        return [key for keys in known for key in keys] if len(known) == len(parts) else None
    if not isinstance(formula, Assertion):
        return None if formula else []
    name, ways = formula.atom.field, _words(formula.atom)
    if not (formula.holds and ways and all(ways)):
        return None
    return [min(((name, word) for word in words), key=lambda key: (uses[key], -len(key[1]))) for words in ways]


def _words(atom: Atom) -> list[list[str]]:
    """For each way in which it can hold, words that some form of the value then has."""
    if atom.kind not in (AtomKind.EXACT, AtomKind.MATCH):
        return []
    value = atom.words
    if atom.kind is AtomKind.MATCH and is_regex(value):
        start = None if "|" in value else _REGEX_START.match(value)
        texts = [start[1] if start else ""]
    elif atom.kind is AtomKind.MATCH:
        texts = [
            value,
            *(text for text in [subtree_of(value) if "*" in value else dn.normalise(value)] if text is not None),
        ]
    else:
        texts = [value]
    return [[word[:_LONGEST_KEY] for word in _WORD.findall(_folded(text))] for text in texts]


def _folded(text: str) -> str:
    return text.lower() if text.isascii() else "".join(map(fold, text))


def _keys_of(user: User) -> Iterator[_Key]:
    for name, value in user.facts().items():
        for text in (item for item in leaves(value) if isinstance(item, str)):
            yield from ((name, part) for part in _parts(text))


@lru_cache(maxsize=1024)
def _parts(text: str) -> set[str]:
    forms = {_folded(form) for form in (text, text.lower(), text.upper(), dn.normalise(text) or "")}
    words = {word for form in forms for word in _WORD.findall(form)}
    return {word[at : at + size] for word in words for at in range(len(word)) for size in range(1, _LONGEST_KEY + 1)}
