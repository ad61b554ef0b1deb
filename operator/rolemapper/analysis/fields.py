"""Finds a value for one field of a user, such that some atoms hold and others do not."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from rolemapper.analysis import directory
from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.formulas import LOOSE, Atom, AtomKind
from rolemapper.analysis.texts import Test, find_text
from rolemapper.evaluator.errors import CannotKnow
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import LOCAL_REALMS
from rolemapper.evaluator.values import matches, pattern_of, subtree_of
from rolemapper.text.globs import compile_glob

_Atoms = tuple[Atom, ...]
# Mappings never apply to a user who has one of these values.
_NEVER = {
    "username": (Atom("username", AtomKind.PASSES, Test.of_regex(r"\s*")),),
    "realm.name": tuple(Atom("realm.name", AtomKind.EXACT, name) for name in ("", *LOCAL_REALMS)),
}


class Impossible(Exception):
    """An error that says that no value meets the conditions. It is a proof, unlike `Undecided`."""


class Fields:
    """A finder of values for a user's fields. It caches the texts that it has searched for."""

    def __init__(self, realms: Sequence[str]) -> None:
        """Takes the realms to try first where any realm would do."""
        self._usual = {"username": ["someone"], "realm.name": [*realms, "saml1", "ldap1"], "dn": ["cn=someone"]}
        self._texts: dict[tuple[str, _Atoms, frozenset[Atom]], str | None] = {}

    def value(self, name: str, holding: _Atoms, failing: _Atoms, budget: ProofBudget) -> Any:
        """Returns a value for the field, or None to leave the field out. Raises `Impossible` or `Undecided`."""
        wanted, unwanted = (tuple(atom for atom in atoms if _is_text(atom)) for atoms in (holding, failing))
        kinds, not_kinds = ({atom.kind for atom in atoms} for atoms in (holding, failing))
        if name == "groups":
            return self._items(name, wanted, unwanted, budget)
        if AtomKind.MISSING in kinds and len(holding) > 1:
            raise Impossible
        if name not in _NEVER and (AtomKind.MISSING in kinds or not (holding or AtomKind.MISSING in not_kinds)):
            return None
        if not name.startswith("metadata."):
            return self._text(name, wanted, unwanted, budget)
        constants = [json.loads(atom.value) for atom in holding if atom.kind is AtomKind.CONSTANT]
        if AtomKind.LIST in not_kinds and len(constants) + bool(wanted) > 1:
            raise Impossible
        if AtomKind.LIST in not_kinds and wanted:
            return self._text(name, wanted, unwanted, budget)
        items = [*self._items(name, wanted, unwanted, budget), *constants]
        if AtomKind.LIST in kinds or len(items) > 1:
            return items
        return items[0] if items else self._anything_else(name, unwanted, failing, budget)

    def _items(self, name: str, wanted: _Atoms, unwanted: _Atoms, budget: ProofBudget) -> list[str]:
        """Returns a list in which each wanted atom holds of some item, and no unwanted atom holds of any."""
        items: list[str] = []
        doubt = None
        for atom in wanted:
            try:
                if not any(_holds(atom, item) for item in items):
                    items.append(self._text(name, (atom,), unwanted, budget))
            except Undecided as undecided:  # Continue, because a later atom may prove the list impossible.
                doubt = undecided
        if doubt:
            raise doubt
        return items

    def _anything_else(self, name: str, unwanted: _Atoms, failing: _Atoms, budget: ProofBudget) -> str | int:
        try:
            return self._text(name, (), unwanted, budget)
        except (Impossible, Undecided):
            return next(number for number in count() if Atom(name, AtomKind.CONSTANT, str(number)) not in failing)

    def _text(self, name: str, wanted: _Atoms, unwanted: _Atoms, budget: ProofBudget) -> str:
        budget.spend(1 + len(unwanted))
        if (key := (name, wanted, frozenset(unwanted))) not in self._texts:
            self._texts[key] = self._find(name, wanted, unwanted, budget)
        if (text := self._texts[key]) is None:
            raise Impossible
        if not text.isprintable():
            raise Undecided(f"the only example that was found has an unprintable character in its {name}")
        return text

    def _find(self, name: str, wanted: _Atoms, unwanted: _Atoms, budget: ProofBudget) -> str | None:
        unwanted += _NEVER.get(name, ())
        exact: list[str] = [atom.value for atom in wanted if atom.kind is AtomKind.EXACT]
        guesses = exact[:1] or [*self._usual.get(name, ()), *(text for atom in wanted for text in _guesses(atom)), "x"]
        for text in guesses:
            if all(_holds(atom, text) for atom in wanted) and not any(_holds(atom, text) for atom in unwanted):
                return text
        if exact or any(_covers(wide, narrow) for narrow in wanted for wide in unwanted):
            return None
        return _search(name, wanted, unwanted, budget)


def _search(name: str, wanted: _Atoms, unwanted: _Atoms, budget: ProofBudget) -> str | None:
    """Returns a text of which all wanted atoms hold and no unwanted atom does, or None if there is no such text.

    There may be thousands of unwanted atoms, so each joins the search only after it has ruled out a candidate.
    """
    avoided: list[Atom] = []
    while True:
        any_came = False
        for text in _candidates(name, wanted, avoided, budget):
            any_came = True
            budget.spend(len(unwanted))
            if all(_holds(atom, text) for atom in wanted) and not any(_holds(atom, text) for atom in avoided):
                if not (met := next((atom for atom in unwanted if _holds(atom, text)), None)):
                    return text
                avoided.append(met)
                break
        else:
            if any_came:
                raise Undecided(f"the result depends on unusual spellings of a DN in {name}")
            return None


def _candidates(name: str, wanted: _Atoms, unwanted: Sequence[Atom], budget: ProofBudget) -> Iterator[str]:
    def is_loose(atom: Atom) -> bool:
        return name in LOOSE and atom.kind is AtomKind.MATCH

    musts = [[_test(atom)] for atom in wanted if not is_loose(atom)]
    must_nots = [_test(atom) for atom in unwanted if not is_loose(atom)]
    if name in LOOSE:
        yes, no = ([atom.words for atom in atoms if is_loose(atom)] for atoms in (wanted, unwanted))
        yield from directory.candidates(yes, no, musts, must_nots, budget)
    elif (text := find_text(musts, must_nots, budget)) is not None:
        yield text


def _covers(wide: Atom, narrow: Atom) -> bool:
    """Returns whether every value that matches `narrow` obviously matches `wide`. This saves a slow search."""
    if not (wide.kind is narrow.kind is AtomKind.MATCH) or is_regex(wide.words) or is_regex(narrow.words):
        return False

    def within(pattern: str) -> bool:
        # Each star of the narrow pattern becomes a NUL, which only a star of the wide pattern can match.
        plain = not set(wide.words + pattern) & set("?\\\0")
        return plain and bool(compile_glob(wide.words).fullmatch(pattern.replace("*", "\0")))

    if "*" not in wide.words or (wide.field not in LOOSE and "*" in narrow.words):
        return "*" in wide.words and within(narrow.words)
    base, top = subtree_of(narrow.words), subtree_of(wide.words)
    if "*" not in narrow.words:
        kind, normal = narrow.value
        return kind == "normal" and bool((top and normal.endswith(f",{top}")) or ("*" not in normal and within(normal)))
    below = base is None or bool(base and ((top and f",{base}".endswith(f",{top}")) or within(f"*,{base}")))
    return below and within(narrow.words)


def _is_text(atom: Atom) -> bool:
    return atom.kind in (AtomKind.EXACT, AtomKind.MATCH, AtomKind.PASSES)


def _holds(atom: Atom, text: str) -> bool:
    try:
        if atom.kind is AtomKind.MATCH:
            return matches(atom.field, atom.words, text)
        return bool(atom.value == text if atom.kind is AtomKind.EXACT else atom.value.accepts(text))
    except (CannotKnow, RecursionError):
        raise Undecided("a pattern is too complex to analyse; simplify it") from None


def _test(atom: Atom) -> Test:
    if isinstance(atom.value, Test):
        return atom.value
    pattern = pattern_of(atom.words) if atom.kind is AtomKind.MATCH else None
    return Test(*pattern.language) if pattern else Test.of_text(atom.value)


def _guesses(atom: Atom) -> Iterator[str]:
    """Yields likely values for an atom, made from the rule's own text."""
    if atom.kind is not AtomKind.MATCH or is_regex(value := atom.words):
        return
    if "*" not in value:
        yield value
    elif atom.field in LOOSE and subtree_of(value):
        yield f"cn=someone{value[1:]}"
    else:
        for filler in ("x", "", "0"):
            stand_ins = {"*": filler, "?": "x"}
            if text := "".join(stand_ins.get(token, token[-1]) for token in re.findall(r"(?s)\\.|.", value)):
                yield text
