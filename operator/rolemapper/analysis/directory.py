"""Finds values for `dn` and `groups`, which Elasticsearch compares more loosely than other fields.

A value can match as it is written (unchanged, in lower case or in upper case), or by its normal form as a DN. The first
is modelled exactly. The second is approximated, as if a normal form could belong to any value that is spelt nearly like
it. The approximation allows too many values, so finding none is a proof, but a value that is found is only a candidate.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.texts import IRREGULAR, Test, cased_characters, find_text
from rolemapper.evaluator import dn
from rolemapper.evaluator.languages import Algebra
from rolemapper.evaluator.values import fold, pattern_of, subtree_of

_PART = r'[^ =,;A-Z]+=([ -~]&[^A-Z=,;+"<>\\]|\\[ #=,;+"<>\\]|\\[0-9a-f]{2})*'
_NORMAL = f"({_PART}([,+]{_PART})*)?"
_WRITTEN_PART = r' *[^ =,;]+ *= *(\"([^"\\]|\\.)*\"|([^"\\,;+]|\\.)*) *'
_WRITTEN = f" *|{_WRITTEN_PART}([,;+]{_WRITTEN_PART})*"
_TIDY_PART = r'[a-zA-Z]+=[^"\\,;+=#]+'
_TIDY = f"{_TIDY_PART}(, ?{_TIDY_PART})*"
_PLAIN_PART = re.compile(r"([a-z0-9.-]+)=((?:[^\\+,]|\\.)*)")
_SIGMAS = "\u03a3\u03c3\u03c2"


class MatchTests(NamedTuple):
    """The tests by which a user's value can match one value of a rule. Passing one of them is enough."""

    written: tuple[Test, ...]
    normal: tuple[tuple[Test, str | None], ...]  # Each has a regular expression for the spellings that pass.
    implied: bool = False  # Every value that matches as it is written also matches by its normal form.


def canonical_literal(literal: str) -> tuple[str, str]:
    """Returns a key that is equal for literals which match the same values."""
    if not _is_regular(literal):
        return "itself", literal
    normal = dn.normalise(literal)
    return ("folded", "".join(map(fold, literal))) if normal is None else ("normal", normal)


def _is_regular(literal: str) -> bool:
    return literal.isascii() or not any(char in IRREGULAR or fold(char) in _irregular_folds() for char in literal)


@cache
def _irregular_folds() -> set[str]:
    """Returns the letters that have two lower cases, as sigma does."""
    return {fold(char) for char in cased_characters() if fold(char) != char.lower()[0]}


@lru_cache(maxsize=4096)
def match_tests(value: str) -> MatchTests:
    if pattern := pattern_of(value):
        written = tuple(Test(*pattern.language, view) for view in (str, str.lower, str.upper))
        if (base := subtree_of(value)) is None:
            return MatchTests(written, ((written[0], None),))
        make = Algebra()
        below = Test(make, make.sequence([make.anything, make.text(f",{base}") if base else make.any_char]))
        spelt = base and _spellings(base)
        same = value == f"*,{base}" and base and not set(base) & set("?\\")
        return MatchTests(
            written, ((below, f"@[,;]{spelt}" if spelt else None), *([] if same else [(written[0], None)]))
        )
    folded = Test.of_text("".join(map(fold, value)), fold)
    if (normal := dn.normalise(value)) is None:
        return MatchTests((folded,), ((folded, None),) if "=" in value else ())
    return MatchTests((folded,), ((Test.of_text(normal), _spellings(normal)),), implied=_is_regular(value))


def _spellings(normal: str) -> str | None:
    """Returns a regular expression for every spelling of a normal form. It also matches a few other texts."""
    names = []
    for name in re.findall(r"(?:[^\\,]|\\.)+", normal):
        if not (found := _PLAIN_PART.fullmatch(name)):
            return None
        letters = "".join(map(_character_spellings, re.findall(r"(?:\\[0-9a-f]{2})+|\\.|.", found[2])))
        blank = r"( |\\ |\\20)*"
        key = "".join(f"[{char}{char.upper()}]" if char.isalpha() else f"\\{char}" for char in found[1])
        part = rf" *{key} *= *(\#[0-9a-fA-F]*|\"?{blank}{letters}{blank}\"?) *"
        names.append(rf"{part}(\+{part})*")
    return "[,;]".join(names) or None


def _character_spellings(token: str) -> str:
    if len(token) > 2:  # Beyond ASCII, or a control character.
        return r"(\\?[^ -~]|\\[0-9a-fA-F]{2})+"
    if (char := token[-1]) == " ":
        return r"( |\\ |\\20)+"
    codes = "|".join(dict.fromkeys(f"{ord(case):02{form}}" for case in (char, char.upper()) for form in "xX"))
    plain = f"[{char}{char.upper()}]" if char.isalnum() else f"\\{char}"
    return rf"(\\?{plain}|\\({codes}))"


def candidates(
    wanted: Sequence[str], unwanted: Sequence[str], musts: list[list[Test]], must_nots: list[Test], budget: ProofBudget
) -> Iterator[str]:
    """Yields values that may match all of `wanted` and none of `unwanted`, and may satisfy the tests.

    If it yields nothing, no such value exists.
    """
    avoided = [match_tests(value) for value in unwanted]
    written_nots = [*must_nots, *(test for found in avoided for test in found.written)]
    normal_nots = [test for found in avoided for test, _ in found.normal]
    options = [[*found.normal, *([] if found.implied else [found.written])] for found in map(match_tests, wanted)]
    for choice in product(*options):
        budget.spend()
        by_normal = [option for option in choice if not isinstance(option[-1], Test)]
        written = [*musts, *(list(option) for option in choice if isinstance(option[-1], Test))]
        yield from _of_choice(by_normal, written, normal_nots, written_nots, budget)  # type: ignore[arg-type]
    tests = (
        test for found in (*avoided, *map(match_tests, wanted)) for test in found.written if test.view is str.lower
    )
    if any(not test.is_ascii and len(set(map(test.kind_of, _SIGMAS))) > 1 for test in tests):
        raise Undecided("a pattern has a sigma, whose lower case depends on its place in a word")


def _of_choice(
    by_normal: list[tuple[Test, str | None]],
    written: list[list[Test]],
    normal_nots: list[Test],
    written_nots: list[Test],
    budget: ProofBudget,
) -> Iterator[str]:
    if by_normal:
        forms = [[test] for test, _ in by_normal]
        if (normal := find_text([*forms, [Test.of_regex(_NORMAL)]], normal_nots, budget)) is None:
            return
        respelt = list(_respelt(normal))
        tests = [test for options in written for test in options]
        yield from (text for text in respelt if not tests and not any(test.accepts(text) for test in written_nots))
        written = [*written, *([Test.of_regex(spelt)] for _, spelt in by_normal if spelt)]
    if (plainest := find_text(written, written_nots, budget)) is None:
        return
    if "=" in plainest and not (tidy := Test.of_regex(_TIDY)).accepts(plainest):
        yield from filter(None, [find_text([*written, [tidy]], written_nots, budget)])
    yield plainest
    a_dn, as_lower = Test.of_regex(_WRITTEN), [Test(test.algebra, test.term, str.lower) for test in normal_nots]
    if by_normal:
        yield from respelt
        attempts = [([*written, *forms, [Test.of_regex(_NORMAL)]], written_nots), ([*written, [a_dn]], written_nots)]
    else:
        attempts = [(written, [*written_nots, a_dn]), (written, [*written_nots, *as_lower])]
    yield from (text for attempt in attempts if (text := find_text(*attempt, budget)) is not None)


def _respelt(normal: str) -> Iterator[str]:
    def hexed(found: re.Match[str]) -> str:
        return "".join(f"\\{ord(char):02x}" for char in found[0])

    def decoded(found: re.Match[str]) -> str:
        return bytes.fromhex(found[0].replace("\\", "")).decode(errors="replace")

    readable = re.sub(r"(?:\\[89a-f][0-9a-f])+", decoded, normal)
    spaced = re.sub(r"(?<!\\)([,=])", r" \1 ", readable)
    yield from (readable, normal, re.sub(r"(?<!\\),", ", ", readable), spaced, f" {spaced} ")
    yield re.sub(r"(?<!\\),", ";", readable)
    yield " " + re.sub(r"(?<==)[a-z0-9]+", hexed, normal).replace(",", " ; ") + " "
