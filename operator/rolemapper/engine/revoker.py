"""Takes access away. Every delete passes through a `Revoker`, and so does every write that may narrow a grant."""

from collections.abc import Callable
from dataclasses import dataclass

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.models.logins import Logout
from rolemapper.models.marker import Expiry
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.spec import Refresh
from rolemapper.models.stored import StoredObject
from rolemapper.policy.markers import with_spec_logouts
from rolemapper.telemetry.audit import AuditRecord, Cause


class AccessRemains(Failure):
    """The stored object no longer gives some access, but the users who had it can still use it."""

    def __init__(self, message: str, *, in_progress: bool) -> None:
        super().__init__(Reason.CLEANUP_BLOCKED, message)
        self.in_progress = in_progress  # Nothing has failed so far.


@dataclass(frozen=True)
class Site:
    """One name in one cluster, and the resource on whose behalf it is changed."""

    engine: Engine
    connection: Connection
    client: CachedClient
    resource: Key
    name: str
    announce: Callable[[AuditRecord], None]
    source: ManagedResource | None = None  # The resource whose reconcile makes the change, if there is one.

    def expiry_of(self, stored: StoredObject) -> Expiry:
        """Returns how the stored grant ends. The spec may ask for logouts that the marker does not have yet."""
        if self.source is None:
            return stored.expiry
        rules, now = self.engine.kind.tenant_rules, self.engine.clock.now()
        return with_spec_logouts(self.connection.tenancy, rules, self.source, self.name, stored, now)

    def record(self, cause: Cause, before: StoredObject | None, after: StoredObject | None) -> AuditRecord:
        target = TargetKey(self.connection.name, self.name)
        return AuditRecord(self.engine.names, self.resource, target, cause, before, after, self.source)


class Revoker:
    """Deletes a stored object. Use it with the name's lock. A kind whose access outlives the object extends it."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.fetched: dict[StoredObject, StoredObject] = {}  # The full objects that have been read, by their summary.

    def get_full(self, stored: StoredObject) -> StoredObject:
        """Returns the full object, and keeps it for the audit line."""
        self.fetched[stored] = self.site.client.get_full(self.site.name, stored)
        return self.fetched[stored]

    def record(self, cause: Cause, before: StoredObject | None, after: StoredObject | None) -> AuditRecord:
        record = self.site.record(cause, before, after)
        record.full_before = self.fetched.get(before) if before else None
        return record

    def delete(
        self, stored: StoredObject | None, cause: Cause, refresh: Refresh, kept: StoredObject | None = None
    ) -> None:
        """Deletes the object. `kept` is what the resource still grants in this cluster, under another name."""
        site = self.site
        with site.engine.audit.recording(self.record(cause, stored, None), site.announce) as record:
            found = site.client.delete(site.name, refresh)
            record.outcome = "deleted" if found or (found is None and stored) else "absent"

    def before_write(
        self, stored: StoredObject, after: StoredObject, cause: Cause, renamed: tuple[str, StoredObject] | None
    ) -> set[Logout]:
        """Returns the logouts to list in the marker, which must follow when `stored` becomes `after`.

        `renamed` is the name and the object under which the previous owner of `stored` goes on granting.
        """
        return set()

    def after_write(self, written: StoredObject, cause: Cause) -> None:
        """Ends whatever access the write has left behind. Raises `AccessRemains`."""

    def rewrite(self, stored: StoredObject, full: StoredObject, cause: Cause) -> None:
        """Makes a write that grants nothing new, and so gets no Event."""
        site, record = self.site, self.record(cause, stored, full.summary())
        record.full_after = full
        with site.engine.audit.recording(record, lambda _: None):
            site.client.write(site.name, full.body(), "true")
            record.outcome = "updated"


def revoke_by_marker(
    engine: Engine,
    connection: Connection,
    client: CachedClient,
    name: str,
    cause_of: Callable[[StoredObject], Cause | None],
    max_age: float,
    *,
    is_resource_gone: bool = False,
) -> None:
    """Revokes a stored object outside any reconcile, if `cause_of` still gives a cause after the name is read again.

    The read may be `max_age` seconds old. The cause `EDITED` only finishes an earlier write, and any other deletes.
    If the resource is gone, there is no Event, and the delete is tried even in an outage, since nothing would retry it.
    """
    with client.lock(name):
        if not is_resource_gone:
            client.check()
        stored = client.get(name, engine.clock.monotonic() - max_age)
        may_act = is_resource_gone or connection.is_current(client)
        if not (stored and stored.marker and may_act and (cause := cause_of(stored))):
            return
        announce = (lambda _: None) if is_resource_gone else engine.announce
        revoker = engine.kind.revoker(Site(engine, connection, client, stored.marker.resource, name, announce))
        if cause is Cause.EDITED:
            revoker.after_write(stored, cause)
        else:
            revoker.delete(stored, cause, "true")
    engine.enqueue_concerned([name])
