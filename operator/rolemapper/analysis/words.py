"""Describes rules, users, roles and times in words."""

import json
import math
import shlex
from collections.abc import Sequence
from typing import Any

from rolemapper.evaluator import dn
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import User
from rolemapper.models.rules import as_list
from rolemapper.models.status import timestamp
from rolemapper.text.jsontext import Json, canonical
from rolemapper.text.words import word

_LAST_SECOND = 253_402_300_799  # The end of the year 9999. A time with an offset can be later.
_SUBJECTS = {"username": "the username", "realm.name": "the realm", "dn": "the DN", "groups": "a group"}


def describe_rule(rule: Any, *, nested: bool = False) -> str:
    """Returns a rule in English. A `nested` rule with several parts is put in brackets."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return "a rule that is nested too deep to read"
    [(operator, body)] = rule.items()
    if operator == "field" and isinstance(body, dict) and len(body) == 1:
        [(name, values)] = body.items()
        tests = " or ".join(map(_test, as_list(values))) or "is nothing"
        text, is_simple = f"{_SUBJECTS.get(name) or word(name)} {tests}", len(as_list(values)) < 2
    elif operator == "except":
        return f"not ({describe_rule(body)})"
    elif len(parts := as_list(body)) == 1:
        return describe_rule(parts[0], nested=nested)
    else:
        joint, empty = (" or ", "never") if operator == "any" else (" and ", "always")
        text, is_simple = joint.join(describe_rule(part, nested=True) for part in parts) or empty, not parts
    return f"({text})" if nested and not is_simple else text


def _test(value: Any) -> str:
    if value is None:
        return "is missing"
    is_pattern = isinstance(value, str) and ("*" in value or is_regex(value))
    return f"{'matches' if is_pattern else 'is'} {json.dumps(value, ensure_ascii=False)}"


def describe_user(user: User) -> str:
    parts = [f"{word(user.username)} of the realm {word(user.realm or '')}"]
    parts += [f"with the DN {_name(user.dn, is_dn=True)}"] if user.dn is not None else []
    if user.groups:
        noun = "groups" if len(user.groups) > 1 else "group"
        parts.append(f"in the {noun} {', '.join(map(_name, user.groups))}")
    parts += [f"with {word(key)} = {json.dumps(value, ensure_ascii=False)}" for key, value in user.metadata.items()]
    return ", ".join(parts)


def _name(text: str, *, is_dn: bool = False) -> str:
    """Returns a DN or a group, with a note if it is not a valid DN. A wildcard can match such a name."""
    return word(text) + (" (which is not a valid DN)" if (is_dn or "=" in text) and not dn.normalise(text) else "")


def describe_limits(limits: Sequence[str]) -> str:
    """Returns the limits `query` and `fields` in words."""
    return " and ".join("a query" if limit == "query" else "field security" for limit in limits)


def user_json(user: User) -> Json:
    return {name: getattr(user, name) for name in User.model_fields}


def explain_command(user: User, sources: Sequence[str]) -> str:
    """Returns the shell command that explains this user. `sources` are the options that name the mappings."""
    command = ["rolemapper", "explain", *sources]
    if any(not key or "=" in key for key in user.metadata):  # No flag can carry such a key.
        return f"{shlex.join(['printf', '%s', canonical(user_json(user))])} | {shlex.join([*command, '--user', '-'])}"
    command += ["--username", user.username, "--realm", user.realm or ""]
    command += ["--dn", user.dn] if user.dn is not None else []
    command += [item for group in user.groups for item in ("--group", group)]
    for key, value in user.metadata.items():
        command += ["--metadata", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    return shlex.join(command)


def format_moment(at: float) -> str:
    return timestamp(min(math.ceil(at), _LAST_SECOND))


def title(role: str, family: str | None) -> str:
    """Returns a heading for a role. `family` is a glob for the roles that it is an example of."""
    if family is None:
        return word(role)
    others = "any role" if family == "*" else f"roles like {word(family)}"
    return others if family == role else f"{others}, such as {word(role)}"
