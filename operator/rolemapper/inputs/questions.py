"""Reads the index patterns and the privileges that a command or a guarantee asks about."""

import difflib
from collections.abc import Callable, Sequence

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.admins import AdminQuestion
from rolemapper.analysis.privileges.aliases import reachable
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.denials import Denials
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.privileges.patterns import Pattern, find_in_each
from rolemapper.inputs.errors import CannotRun
from rolemapper.text.jsontext import quote


def check_index_pattern(text: str) -> str:
    """Returns the pattern, or raises `ValueError` if no index can match it. A check with it could never fail."""
    _check_local(text)
    try:
        example = find_in_each([Pattern(text)], reachable(restricted=True))
    except Undecided as error:
        raise ValueError(f"{error}.") from None
    if not example:
        fix = "give one pattern, such as payments-*, or a /regular expression/ for several"
        raise ValueError(f"{quote(text, 80)} matches no name that an index can have; {fix}.")
    if not text.startswith("/") and text != text.lower():
        fix = "write it in lower case, or as a /regular expression/ if you mean an alias"
        raise ValueError(f"{quote(text, 80)} has capitals, which the name of an index cannot have; {fix}.")
    return text


def check_index_name(text: str) -> str:
    """Returns the name of one index, alias or data stream, or raises `ValueError`."""
    _check_local(text)
    if not any(names.matches(text) for names in reachable(restricted=True)):
        fix = "give one name, such as payments-2030, or use `rolemapper who --index` for a pattern"
        raise ValueError(f"{quote(text, 80)} is not a name that an index can have; {fix}.")
    return text


def _check_local(text: str) -> None:
    if ":" in text:
        fix = "leave out the name of the remote cluster, and ask about that cluster's own roles and mappings"
        raise ValueError(f"{quote(text, 80)} has a colon, which the name of an index cannot have; {fix}.")


def check_privilege(text: str) -> str:
    """Returns an index privilege or action in lower case, or raises `ValueError`."""
    if (name := text.lower()) in builtin.INDEX_PRIVILEGES:
        return name
    if name.startswith("indices:"):
        return _check_action(name)
    similar = difflib.get_close_matches(name, builtin.INDEX_PRIVILEGES, 1)
    fix = f"did you mean {similar[0]}?" if similar else f"use one of {', '.join(builtin.INDEX_PRIVILEGES)}."
    raise ValueError(f"{quote(text, 80)} is not an index privilege of Elasticsearch {builtin.VERSION}; {fix}")


def _check_action(name: str) -> str:
    """Refuses an action that is part of no privilege but `all`. It is most likely a typo, which nobody would have."""
    privileges = (item for item in builtin.INDEX_PRIVILEGES if item != "all")
    known = [action for item in privileges for action in builtin.actions_of("index", item)]
    try:
        if find_in_each([], builtin.actions_of("index", name), known):
            return name
    except Undecided as error:
        raise ValueError(f"{error}.") from None
    fix = "check its spelling, or ask about the privilege all"
    raise ValueError(f"{quote(name, 80)} is not part of any index privilege of Elasticsearch {builtin.VERSION}; {fix}.")


def read_option(flag: str, check: Callable[[str], str], text: str) -> str:
    """Returns what `check` makes of an option's value. Raises `CannotRun`, naming the flag, if it is refused."""
    try:
        return check(text)
    except ValueError as error:
        raise CannotRun(f"{flag}: {error}") from None


def read_denials(patterns: Sequence[str], admin: bool) -> Denials:
    """Returns the values of `--deny-index` and `--deny-admin`. Commas separate patterns, as in a search."""
    pieces = (piece.strip() for text in patterns for piece in ([text] if text.startswith("/") else text.split(",")))
    return Denials([read_option("--deny-index", check_index_pattern, text) for text in dict.fromkeys(pieces)], admin)


def question_about(side: MappingSet, index: str | None, privilege: str | None) -> AdminQuestion:
    """Returns the question of who has a privilege on some indices, or with no `index`, of who is an administrator."""
    if index is None:
        return AdminQuestion(Catalog(side.definitions), side.live)
    pattern = read_option("--index", check_index_pattern, index)
    name = read_option("--privilege", check_privilege, "read" if privilege is None else privilege)
    return IndexQuestion(Catalog(side.definitions), side.live, pattern, name)
