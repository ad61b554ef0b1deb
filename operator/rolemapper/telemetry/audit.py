"""Tells people what changed: one audit line for each write or delete, and Kubernetes Events."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from rolemapper.kube.events import Events
from rolemapper.models.logins import Login
from rolemapper.models.names import Key, Kind, TargetKey, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import KubeObject, ManagedResource
from rolemapper.models.status import Status
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code
from rolemapper.telemetry.audit_fields import describe_access, describe_source
from rolemapper.telemetry.metrics import KindMetrics
from rolemapper.text.jsontext import Json, quote

AUDIT_LOGGER = "rolemapper.audit"

audit = logging.getLogger(AUDIT_LOGGER)
log = logging.getLogger(__name__)


class Cause(StrEnum):
    """Why an object was written or deleted, as the audit line names it."""

    NEW = "new"
    EDITED = "edited"
    DRIFT = "drift"
    ADOPTED = "adopted"
    INHERITED = "inherited"
    MARKER = "marker"
    DELETED = "deleted"
    RENAMED = "renamed"
    MOVED = "moved"
    REVOKED = "revoked"
    EXPIRED = "expired"
    LATE_WRITE = "late-write"


class Notice(NamedTuple):
    """What the audit line and the Event say about something other than a write, a delete or one user's logout."""

    action: str
    outcome: str
    fields: Json
    reason: str
    text: Callable[[str], str]  # Takes the words for the mapping and its connection.
    is_warning: bool = False  # The outcome `skipped` makes the Event a Warning too.


@dataclass
class AuditRecord:
    """One change to Elasticsearch."""

    kind: Kind
    resource: Key
    target: TargetKey
    cause: Cause
    before: StoredObject | None
    after: StoredObject | None
    source: ManagedResource | None = None  # The resource as it was when it caused the change, unless it has gone.
    full_before: StoredObject | None = None  # Set if `before` is a summary, and the whole has been read anyway.
    full_after: StoredObject | None = None  # Set if `after` is a summary.
    outcome: str = "unconfirmed"  # The call failed in a way that leaves open whether it was carried out.
    tokens: dict[Login, int] | None = None  # Set if it concerns sessions: how many tokens of each user were ended.
    nothing_to_adopt: bool = False  # The spec sets `adopt`, but this write creates the mapping.
    notice: Notice | None = None


class AuditTrail:
    """Writes the audit lines, the Events and the metrics that go with them."""

    def __init__(self, events: Events, metrics: KindMetrics) -> None:
        self._events, self._metrics = events, metrics

    @contextmanager
    def recording(self, record: AuditRecord, announce: Callable[[AuditRecord], None]) -> Iterator[AuditRecord]:
        """Surrounds a write or a delete, which sets the change's outcome."""
        try:
            yield record
        except Failure as failure:
            if failure.reason is Reason.UNREACHABLE:
                _audit(record)
            raise
        _audit(record)
        if record.cause is Cause.DRIFT:
            self._metrics.drift.labels(record.target.connection).inc()
        elif record.cause is Cause.REVOKED:
            self._metrics.revocations.labels(record.target.connection).inc()
        if record.outcome != "absent":
            announce(record)

    def sessions(
        self, record: AuditRecord, ended: dict[Login, int] | None, announce: Callable[[AuditRecord], None]
    ) -> None:
        """Records the end of sessions. `ended` is None if it is not known whose sessions should have ended."""
        record.outcome, record.tokens = "ended" if ended else "skipped", ended or {}
        _audit(record)
        if not ended:
            fields = {"fields": {"resource": str(record.resource)}}
            log.warning("%s", _describe(record, describe_connection(record.target.connection))[1], extra=fields)
        announce(record)

    def notice(
        self, record: AuditRecord, notice: Notice, announce: Callable[[AuditRecord], None], *, with_line: bool = True
    ) -> None:
        """Records a notice. If several resources share it, each gets the Event, but only one the audit line."""
        record.outcome, record.notice = notice.outcome, notice
        if with_line:
            _audit(record)
        if notice.outcome == "skipped":
            fields = {"fields": {"resource": str(record.resource)}}
            log.warning("%s", _describe(record, describe_connection(record.target.connection))[1], extra=fields)
        announce(record)

    def announce(self, item: ManagedResource, records: Iterable[AuditRecord]) -> None:
        """Records one Event for all the changes that differ only in their connection."""
        alike: defaultdict[tuple[str, str], list[AuditRecord]] = defaultdict(list)
        for record in records:
            alike[_describe(record, "")].append(record)
        for group in alike.values():
            through = describe_connection(min(record.target.connection for record in group))
            through += f" and {len(group) - 1} more" if group[1:] else ""
            reason, message = _describe(group[0], through)
            self._events.record(item, reason, message, warning=_is_warning(group[0]))
            if group[0].nothing_to_adopt and Code.NOTHING_TO_ADOPT not in item.ignored:
                text = describe_nothing_to_adopt(group[0], through)
                self._events.record(item, "NothingToAdopt", text, warning=True)

    def unmanaged(self, connection: str, item: KubeObject | None, found: Mapping[str, StoredObject]) -> None:
        """Records objects that have appeared with no marker. `item` is the connection's resource, if it has one."""
        kind = self._metrics.kind
        self._metrics.new_unmanaged.labels(connection).inc(len(found))
        for name, stored in found.items():
            fields = {"action": "found", "outcome": "unmanaged", "kind": kind.name, "resource": None}
            fields |= {"connection": connection, kind.noun: name, "cause": "unmanaged"}
            more = {**describe_access(kind, None, stored), "changed": [], **describe_source(None)}
            audit.info("audit", extra={"fields": fields | more})
        if item and found:
            names = list(found)
            what = (
                f"{len(names)} {kind.noun}s, {quote(names, 600)}," if names[1:] else f"the {kind.describe(names[0])},"
            )
            message = (
                f"Another writer has created {what} which no {kind.name} manages. The operator does not change such "
                f"{kind.noun}s; adopt them, or delete them in Elasticsearch."
            )
            self._events.record(item, "Unmanaged", message, warning=True)

    def reconcile_failed(self, item: KubeObject, cause: str) -> None:
        """Records a failure of Kubernetes itself, which the status may have no way to show."""
        self._events.record(item, "ReconcileFailed", f"{cause}. The operator tries again.", warning=True)

    def last_edit_failed(self, item: KubeObject, target: TargetKey, cause: str) -> None:
        """Records that a resource is deleted with `Retain`, and that its object may lack the last edit."""
        subject = f"{item.kind.subject(target.name)} on {describe_connection(target.connection)}"
        message = f"{subject} is retained as it is, and may lack the resource's last edit; check it there. {cause}"
        log.warning("%s", message, extra={"fields": {"kind": item.kind.name, "resource": str(item.key)}})
        self._events.record(item, "EditNotApplied", message, warning=True)

    def status_changed(self, item: KubeObject, before: Status, after: Status, *, announced: bool = False) -> None:
        """Logs a new status, and records its Event. `announced` says that a write or a delete has made one."""
        old, new = before.condition("Ready"), after.condition("Ready")
        fields = {"fields": {"kind": item.kind.name, "resource": str(item.key)}}
        if new and new.status != "True" and (not old or (old.reason, old.message) != (new.reason, new.message)):
            log.warning("%s: %s", new.reason, new.message, extra=fields)
            self._events.record(item, new.reason, new.message, warning=new.reason != Reason.SUSPENDED)
        elif new and new.reason == Reason.EXPIRED:
            if not (announced or (old and old.reason == new.reason)):
                self._events.record(item, new.reason, new.message)
        elif new and old and old.status != new.status and not announced:
            log.info("%s: %s", new.reason, new.message, extra=fields)
            self._events.record(item, "Recovered", new.message)
        for warning in after.warnings:
            if warning not in before.warnings:
                log.warning("%s", warning, extra=fields)


def describe_nothing_to_adopt(record: AuditRecord, through: str) -> str:
    """Returns the text that the status warning and the Event share."""
    return (
        f"spec.adopt is set, but no {record.kind.describe(record.target.name)} was found through {through}, so it was "
        "created. If this resource was exported from another cluster, delete it or correct its connection; otherwise "
        "remove spec.adopt."
    )


def _is_warning(record: AuditRecord) -> bool:
    is_incomplete = record.outcome == "skipped" or (record.notice is not None and record.notice.is_warning)
    return is_incomplete or record.cause in (Cause.DRIFT, Cause.REVOKED, Cause.LATE_WRITE)


def _audit(record: AuditRecord) -> None:
    before, after = record.before, record.after
    fields: Json = {
        "action": "write" if after else "delete",
        "outcome": record.outcome,
        "kind": record.kind.name,
        "resource": str(record.resource),
        "connection": record.target.connection,
        record.kind.noun: record.target.name,
        "cause": record.cause.value,
        **describe_access(record.kind, record.full_before or before, record.full_after or after, record.source),
        "changed": before.changed_keys(after) if before and after else [],
        **describe_source(record.source),
    }
    if record.tokens is not None:
        users = [login._asdict() for login in record.tokens]
        fields |= {"action": "end-sessions", "users": users, "tokens": sum(record.tokens.values())}
    if record.notice:
        fields |= {"action": record.notice.action, **record.notice.fields}
    audit.info("audit", extra={"fields": fields})


def _describe(record: AuditRecord, through: str) -> tuple[str, str]:
    subject = f"{record.kind.describe(record.target.name)} through {through}"
    if record.notice:
        return record.notice.reason, record.notice.text(subject)
    if record.tokens:
        return "SessionsEnded", _describe_logout(record.tokens, subject)
    if record.tokens is not None:
        cause = "its stored rules did not list its users explicitly. Invalidate their tokens yourself."
        return "SessionsKept", f"No session was ended for {subject}, because {cause}"
    if record.cause is Cause.EXPIRED:
        return "Expired", f"Removed {subject}: the grant has expired."
    if record.cause is Cause.REVOKED:
        return "Revoked", f"Removed {subject}: the connection's tenants no longer allow it."
    if record.cause is Cause.LATE_WRITE:
        return "Removed", (
            f"Removed {subject}: Elasticsearch applied an earlier write after it had timed out, which restored the "
            f"{record.kind.noun}."
        )
    if record.after is None:
        return "Removed", f"Removed {subject}: the resource was {record.cause}."
    differences = "; ".join(record.before.differences(record.after)) if record.before else None
    if record.cause is Cause.DRIFT:
        return "DriftRepaired", f"Restored {subject}: {differences or 'it had been deleted'}."
    if record.cause in (Cause.ADOPTED, Cause.INHERITED):
        return record.cause.title(), f"Took over {subject}: {differences}."
    return record.outcome.title(), f"{record.outcome.title()} {subject}" + (f": {differences}." if differences else ".")


def _describe_logout(tokens: dict[Login, int], subject: str) -> str:
    users, count = quote([f"{login.username} in {login.realm}" for login in tokens], 400), sum(tokens.values())
    text = f"Invalidated {count} token{'' if count == 1 else 's'} of {users}, who lost a role of {subject}."
    if all(tokens.values()):
        return text
    return (
        f"{text} No token was found for {sum(not found for found in tokens.values())} of these users, who may have "
        "had no session. If they log in through a realm with authorization_realms, their tokens belong to that realm; "
        "name both realms in the rules."
    )
