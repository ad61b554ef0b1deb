"""`rolemapper grant`: the manifest of a grant that ends by itself."""

import hashlib
import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass

from rolemapper.cli.output import ExportFormat, remark, say_json, to_yaml
from rolemapper.evaluator.warnings import find_warnings
from rolemapper.inputs.adoption import as_label
from rolemapper.inputs.destination import read_connection
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.options import read_time
from rolemapper.models.logins import as_literal
from rolemapper.models.names import API_VERSION, ROLE_MAPPING, check_object_name
from rolemapper.models.rolemapping import parse_spec
from rolemapper.models.status import timestamp
from rolemapper.models.times import parse_duration
from rolemapper.text.jsontext import Json, canonical


@dataclass(frozen=True)
class GrantOptions:
    """The options of `rolemapper grant`."""

    roles: Sequence[str]
    usernames: Sequence[str]
    groups: Sequence[str]
    realms: Sequence[str]
    reason: str
    expires_at: str
    end_sessions: bool | None = None  # None ends the sessions of named users, but not those of a group.
    name: str | None = None
    namespace: str | None = None
    connection: str | None = None
    end_api_keys: bool = False


def read_end(duration: str | None, until: str | None) -> str:
    """Returns the expiry time that `--for` or `--until` gives."""
    if until is not None and duration is None:
        if read_time("--until", until) <= time.time():
            raise CannotRun(f"--until: {until} has passed; give a later time.")
        return until
    if duration is None or until is not None:
        raise CannotRun("The grant needs exactly one end; use either --for, such as --for 2h, or --until with a time.")
    try:
        return timestamp(math.ceil(time.time()) + parse_duration(duration))
    except ValueError as error:
        raise CannotRun(f"--for: {error}") from None


def grant(request: GrantOptions, format: ExportFormat) -> None:
    """Prints the manifest, and any warnings about it."""
    _check(request)
    metadata = {"name": request.name or _name(request)} | (
        {"namespace": request.namespace} if request.namespace else {}
    )
    spec = _spec(request)
    for warning in find_warnings(parse_spec(spec, metadata["name"])):
        remark(f"warning: {warning}")
    if request.groups:
        remark(
            "Users who are logged in when this grant ends keep the roles until they log out, because a group's members "
            "are not known. To log out the whole realm then, add `endSessions: true` and `sessionScope: Realm`."
        )
    manifest = {"apiVersion": API_VERSION, "kind": ROLE_MAPPING.name, "metadata": metadata, "spec": spec}
    if format is ExportFormat.JSON:
        say_json(manifest)
    else:
        print("---\n" + to_yaml(manifest), end="")


def _check(request: GrantOptions) -> None:
    given = {
        "ROLE": request.roles,
        "--username": request.usernames,
        "--group": request.groups,
        "--realm": request.realms,
        "--reason": [request.reason],
    }
    for flag, texts in given.items():
        if not all(text.strip() for text in texts):
            raise CannotRun(f"{flag} is blank; fill it in, or check the variable that it came from.")
        if re.search("[\ud800-\udfff]", "".join(texts)):
            raise CannotRun(f"{flag} is not UTF-8; check the terminal's encoding.")
    if bool(request.usernames) == bool(request.groups):
        raise CannotRun("The grant must be for users or for groups; use either --username or --group.")
    if request.groups and request.end_sessions:
        raise CannotRun(
            "--end-sessions: a group's members are not known; remove this flag, or name the members with --username."
        )
    if request.end_api_keys and (request.groups or request.end_sessions is False):
        cause = (
            "a group's members are not known; remove this flag, or name the members with --username."
            if request.groups
            else "a session that stays open could create new keys; remove this flag or --no-end-sessions."
        )
        raise CannotRun(f"--end-api-keys: {cause}")
    try:
        if request.name is not None:
            check_object_name(request.name)
    except ValueError as error:
        raise CannotRun(f"--name: {error}") from None


def _name(request: GrantOptions) -> str:
    """Returns the resource's name. It omits the time, so that granting the same again renews the same resource."""
    parts = (request.roles, request.usernames, request.groups, request.realms, [request.connection or ""])
    digest = hashlib.sha256(canonical([sorted(set(part)) for part in parts]).encode()).hexdigest()[:8]
    words = as_label(f"grant {min(request.usernames or request.groups)[:24]} {min(request.roles)}")
    return f"{words[:54].rstrip('-')}-{digest}"


def _spec(request: GrantOptions) -> Json:
    def test(field: str, names: Sequence[str]) -> Json:
        values = [as_literal(name) for name in dict.fromkeys(names)]
        return {"field": {field: values[0] if len(values) == 1 else values}}

    who = test("username", request.usernames) if request.usernames else test("groups", request.groups)
    spec: Json = {
        "roles": list(dict.fromkeys(request.roles)),
        "rules": {"all": [test("realm.name", request.realms), who]},
        "expiresAt": request.expires_at,
    }
    if request.usernames and request.end_sessions is not False:
        spec["endSessions"] = True
    if request.end_api_keys:
        spec["endApiKeys"] = True
    if request.connection is not None:
        spec |= read_connection(request.connection)
    return spec | {"metadata": {"reason": request.reason}}
