"""What is built into Elasticsearch: its roles, the actions of its privileges, and the names of its system indices.

builtin.json is generated from a real server by `make builtin`, and a test checks it against that server.
"""

import json
import re
from functools import cache, lru_cache
from importlib.resources import files

from rolemapper.analysis.privileges.patterns import Pattern, find, includes
from rolemapper.text.jsontext import Json

_TABLE: Json = json.loads((files(__package__) / "builtin.json").read_bytes())
_NAME = r"[^_+\-\\/*?\"<>| ,#][^\\/*?\"<>| ,#]*&~(\.\.?)"
_RESTRICTED = "|".join(re.sub(r"[.-]", r"\\\g<0>", name).replace("*", "@") for name in _TABLE["restricted"])

VERSION: str = _TABLE["version"]
ROLES: dict[str, Json] = _TABLE["roles"]
UNKNOWN_FIX = f"use the named privileges of Elasticsearch {VERSION}, or a rolemapper that knows a later version"
INDEX_PRIVILEGES = sorted(_TABLE["index"].keys() - {"none"})

# The names that an index, an alias or a data stream can have. Only an entry with `allow_restricted_indices` matches a
# restricted one. A server with more modules has more of those, and each of them starts with a dot.
ORDINARY = Pattern(f"/{_NAME}/", (f"/{_RESTRICTED}/",))
RESTRICTED = Pattern(f"/({_NAME})&({_RESTRICTED})/")
PERHAPS_RESTRICTED = Pattern(f"/({_NAME})&\\.@/", ORDINARY.excluded)


def is_action(privilege: str) -> bool:
    """Tells whether a privilege is the name of an action, or a pattern for such names."""
    return ":" in privilege


def is_known(kind: str, privilege: str) -> bool:
    """Tells whether the actions of an `index` or a `cluster` privilege are known."""
    return is_action(privilege) or privilege in _TABLE[kind]


@lru_cache(maxsize=4096)
def actions_of(kind: str, privilege: str) -> tuple[Pattern, ...]:
    """Returns the actions of an `index` or a `cluster` privilege. An unknown one is an action that only `all` has."""
    if is_action(privilege):
        return (Pattern(f"{privilege.rstrip('*')}*"),)
    if privilege not in _TABLE[kind]:
        return (Pattern.exactly(f"unknown:{privilege}"),)
    patterns = [*_TABLE[kind][privilege], *(["unknown:*"] if privilege == "all" else [])]
    excluded = tuple(text[1:] for text in patterns if text.startswith("-"))
    return tuple(Pattern(text, excluded) for text in patterns if not text.startswith("-"))


def needed_for(privilege: str) -> tuple[Pattern, ...]:
    """Returns the actions that a user needs to have an index privilege. As in Elasticsearch, the data is enough."""
    actions = actions_of("index", privilege)
    return tuple(action for action in actions if not action.text.startswith("failures:")) or actions


@cache
def core_actions(privilege: str) -> tuple[Pattern, ...]:
    """Returns the actions that set an index privilege apart from the unrelated ones.

    For example, `read` shares the action that lists fields with `view_index_metadata`, so that is not one of them.
    """
    own = needed_for(privilege)
    others = (needed_for(name) for name in INDEX_PRIVILEGES)
    unrelated = (other for other in others if not (includes(own, other) or includes(other, own)))
    shared = dict.fromkeys(pattern for other in unrelated for pattern in other)
    core = (
        Pattern(action.text, tuple(pattern.text for pattern in shared if find([action, pattern]))) for action in own
    )
    return tuple(action for action in core if find([action])) or own
