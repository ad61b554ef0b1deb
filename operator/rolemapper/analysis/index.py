"""Finds, among thousands of formulas, the few that may hold for a user."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

from rolemapper.analysis.formulas import And, Assertion, Atom, AtomKind, Compound, Formula, assertions_in
from rolemapper.evaluator import dn
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import User
from rolemapper.evaluator.values import fold, leaves, subtree_of

T = TypeVar("T")

_FEW = 12
_LONGEST_KEY = 24
_WORD = re.compile("[a-z0-9]+")
_REGEX_START = re.compile(r"/((?:[\w=, -](?![?*+{]))*)")

_Key = tuple[str, str]  # A field, and a word that occurs in one of its values.


class Index(Generic[T]):
    """A list of items, indexed by the words that their formulas require. Add every item before the first lookup."""

    def __init__(self, formula_of: Callable[[T], Formula]) -> None:
        self.items: list[T] = []
        self._formula_of = formula_of

    def near(self, user: User) -> Sequence[T]:
        """Returns every item whose formula holds for the user, and possibly some others."""
        if len(self.items) <= _FEW:
            return self.items
        found = {number for key in (None, *_keys_of(user)) for number in self._by_key.get(key, ())}
        return [self.items[number] for number in sorted(found)]

    @cached_property
    def _by_key(self) -> dict[_Key | None, list[int]]:
        formulas = list(map(self._formula_of, self.items))
        atoms = (item.atom for formula in formulas for item in assertions_in(formula) if item.holds)
        uses = Counter((atom.field, word) for atom in atoms for words in _words(atom) for word in words)
        by_key: dict[_Key | None, list[int]] = {}
        for number, formula in enumerate(formulas):
            keys = _needed(formula, uses)
            for key in [None] if keys is None else keys:
                by_key.setdefault(key, []).append(number)
        return by_key


def _needed(formula: Formula, uses: Counter[_Key]) -> list[_Key] | None:
    """Returns rare keys such that every user who satisfies the formula has one, or None if there are no such keys."""
    if isinstance(formula, Compound):
        parts = [_needed(part, uses) for part in formula.parts]
        known = [keys for keys in parts if keys is not None]
        if isinstance(formula, And):
            return min(known, key=lambda keys: sum(uses[key] for key in keys), default=None)
        return [key for keys in known for key in keys] if len(known) == len(parts) else None
    if not isinstance(formula, Assertion):
        return None if formula else []
    name, spellings = formula.atom.field, _words(formula.atom)
    if not (formula.holds and spellings and all(spellings)):
        return None
    return [min(((name, word) for word in words), key=lambda key: (uses[key], -len(key[1]))) for words in spellings]


def _words(atom: Atom) -> list[list[str]]:
    """Returns the words that a matching value must contain, as one list for each spelling that can match."""
    if atom.kind not in (AtomKind.EXACT, AtomKind.MATCH):
        return []
    value = atom.words
    if atom.kind is AtomKind.MATCH and is_regex(value):
        start = None if "|" in value else _REGEX_START.match(value)
        texts = [start[1] if start else ""]
    elif atom.kind is AtomKind.MATCH:
        normal = subtree_of(value) if "*" in value else dn.normalise(value)
        texts = [value] if normal is None else [value, normal]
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
