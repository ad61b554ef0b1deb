"""Rules, users and names, in words."""

import json
import shlex
from collections.abc import Sequence
from typing import Any

from rolemapper.cli.output import word
from rolemapper.evaluator import dn
from rolemapper.evaluator.hints import is_slip as is_slip  # A released name of this module.
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import User
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json, canonical

_SUBJECTS = {"username": "the username", "realm.name": "the realm", "dn": "the DN", "groups": "a group"}


def describe_rule(rule: Any, *, nested: bool = False) -> str:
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
    parts += [f"in the group{'s' * (len(user.groups) > 1)} {', '.join(map(_name, user.groups))}"] if user.groups else []
    parts += [f"with {word(key)} = {json.dumps(value, ensure_ascii=False)}" for key, value in user.metadata.items()]
    return ", ".join(parts)


def _name(text: str, *, is_dn: bool = False) -> str:
    """A star also matches what no directory would hold, and a reader should see when that is all an example shows."""
    return word(text) + (" (which is not a valid DN)" if (is_dn or "=" in text) and not dn.normalise(text) else "")


def user_json(user: User) -> Json:
    return {name: getattr(user, name) for name in User.model_fields}


def explain_command(user: User, sources: Sequence[str]) -> str:
    """For a POSIX shell. `sources` are the options that name the mappings."""
    command = ["rolemapper", "explain", *sources]
    if any(not key or "=" in key for key in user.metadata):  # No flag can carry such a key.
        return f"{shlex.join(['printf', '%s', canonical(user_json(user))])} | {shlex.join([*command, '--user', '-'])}"
    command += ["--username", user.username, "--realm", user.realm or ""]
    command += ["--dn", user.dn] if user.dn is not None else []
    command += [item for group in user.groups for item in ("--group", group)]
    for key, value in user.metadata.items():
        command += ["--metadata", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    return shlex.join(command)
