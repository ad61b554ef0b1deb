"""Finds the access on a live cluster that no resource accounts for. It only reads."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.mapping_set import MappingSet, on_server
from rolemapper.analysis.privileges.admins import AdminQuestion
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.inputs.live import LiveCluster
from rolemapper.inputs.manifests import with_roles_files
from rolemapper.models.accounts import LiveFacts
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure
from rolemapper.models.stored import StoredObject
from rolemapper.models.stored_role import StoredRole
from rolemapper.offboarding.outlived_keys import KeyAuditor
from rolemapper.policy.inventory import take_inventory
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json, quote
from rolemapper.text.words import listed, word


class AuditCode(StrEnum):
    """The kinds of finding."""

    UNMANAGED_MAPPING = "unmanaged-mapping"
    UNMANAGED_ROLE = "unmanaged-role"
    OVERDUE_GRANT = "overdue-grant"
    NATIVE_ADMIN = "native-admin"
    OUTLIVED_API_KEY = "outlived-api-key"


class AuditFinding(NamedTuple):
    """One object that no resource accounts for, or for which that is undecided. An API key's name is its id."""

    code: AuditCode
    name: str
    message: str
    is_certain: bool = True

    def matches(self, glob: str) -> bool:
        """Tells whether a glob of `--ignore` matches. It is for the name, unless it starts with a code and a colon."""
        code, colon, rest = glob.partition(":")
        if code in list(AuditCode):
            return code == self.code and bool(compile_glob(rest if colon else "*").fullmatch(self.name))
        return bool(compile_glob(glob).fullmatch(self.name))

    def to_json(self) -> Json:
        return {"code": self.code.value, "name": self.name, "message": self.message}


@dataclass
class AuditReport:
    """The result of `audit`."""

    findings: list[AuditFinding] = field(default_factory=list)
    undecided: list[AuditFinding] = field(default_factory=list)
    not_read: dict[str, str] = field(default_factory=dict)  # For `users` or `apiKeys`: why some were not read.
    checked: dict[str, int] = field(default_factory=dict)  # How many objects of each kind were examined.
    ignored: int = 0

    @property
    def complete(self) -> bool:
        """Whether everything was read, and everything that is not ignored was decided."""
        return not (self.undecided or self.not_read)

    def to_json(self) -> Json:
        """Returns what `rolemapper audit -o json` prints."""
        return {
            "findings": [item.to_json() for item in self.findings],
            "complete": self.complete,
            "undecided": [item.to_json() for item in self.undecided],
            "notRead": self.not_read,
            "checked": self.checked,
            "ignored": self.ignored,
        }


def audit(
    cluster: LiveCluster, ignored: Sequence[str] = (), roles_files: Sequence[str] = (), *, no_other_roles: bool = False
) -> AuditReport:
    """Audits a cluster. Raises a `Failure` if its mappings or its roles cannot be read."""
    mappings, roles, now = cluster.mappings(), cluster.roles(), time.time()
    definitions = with_roles_files(RoleDefinitions.on_server(roles), roles_files)
    server = on_server(mappings, now)._replace(definitions=definitions).with_no_other_roles(no_other_roles)
    live = cluster.facts(aliases=False, api_keys=False)
    checked = {"mappings": len(mappings), "roles": len(roles), "users": len(live.users), "apiKeys": 0}
    report = AuditReport(not_read=dict(live.not_read), checked=checked)
    found = [*_unmanaged_mappings(mappings), *_unmanaged_roles(roles), *_overdue(mappings, now), *_admins(server, live)]
    auditor = KeyAuditor(server, None if "users" in live.not_read else live.users)
    try:
        for key in cluster.client.api_keys.active():
            checked["apiKeys"] += 1
            found += _outlived(key, auditor)
    except Failure as failure:
        report.not_read["apiKeys"] = f"Not all of the API keys were read. {failure.message}"
    for item in found:
        if any(map(item.matches, ignored)):
            report.ignored += 1
        else:
            (report.findings if item.is_certain else report.undecided).append(item)
    return report


def _unmanaged(stored: Mapping[str, StoredObject]) -> list[str]:
    """Returns what the operator counts as unmanaged. Only Kubernetes knows whether a marker's resource exists."""
    return take_inventory(stored, Owner(), lambda marker, name: True).unmanaged


def _unmanaged_mappings(mappings: Mapping[str, StoredMapping]) -> Iterator[AuditFinding]:
    for name in _unmanaged(mappings):
        fields = mappings[name].fields
        roles = listed(fields["roles"]) if "roles" in fields else "roles from a template"
        effect = f"gives {roles}" if mappings[name].is_enabled else f"would give {roles} if it were enabled"
        message = f"No RoleMapping owns the mapping {word(name)}, which {effect}."
        yield AuditFinding(AuditCode.UNMANAGED_MAPPING, name, message)


def _unmanaged_roles(roles: Mapping[str, StoredRole]) -> Iterator[AuditFinding]:
    for name in _unmanaged(roles):
        yield AuditFinding(AuditCode.UNMANAGED_ROLE, name, f"No ElasticsearchRole owns the role {word(name)}.")


def _overdue(mappings: Mapping[str, StoredMapping], now: float) -> Iterator[AuditFinding]:
    for name, mapping in mappings.items():
        expiry = mapping.expiry
        if expiry.deadline <= now and (mapping.is_enabled or expiry.pending_logouts):
            state = "it still gives its roles" if mapping.is_enabled else "its users' credentials have not been ended"
            message = f"The mapping {word(name)} expired at {expiry.expires_at}, but {state}."
            yield AuditFinding(AuditCode.OVERDUE_GRANT, name, message)


def _admins(server: MappingSet, live: LiveFacts) -> Iterator[AuditFinding]:
    question = AdminQuestion(Catalog(server.definitions), live)
    users = [user for user in live.users if not user.is_reserved]  # Every cluster has the superuser `elastic`.
    allowances = {roles: question.about_roles(*roles) for roles in {user.roles for user in users}}
    for user in users:
        if allowance := allowances[user.roles]:
            verdict = "and is an administrator who" if allowance.through else "and may be an administrator:"
            message = f"The native user {word(user.username)} has {listed(user.roles)}, {verdict} {allowance.why}."
            yield AuditFinding(AuditCode.NATIVE_ADMIN, user.username, message, allowance.through is not None)


def _outlived(key: ApiKey, auditor: KeyAuditor) -> Iterator[AuditFinding]:
    if evidence := auditor.check(key):
        certain = [item for item in evidence if item.is_certain]
        sentences = [
            f"The API key {quote(key.name, 256)} belongs to {word(key.username)} in the realm {word(key.realm)}.",
            *(item.text for item in certain or evidence),
            *["Its own role descriptors may allow less than that."] * bool(certain and key.role_descriptors),
            *["A Kibana alerting rule runs on it."] * key.runs_alerting_rule,
        ]
        yield AuditFinding(AuditCode.OUTLIVED_API_KEY, key.id, " ".join(sentences), bool(certain))
