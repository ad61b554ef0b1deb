"""Takes a grant away: every delete passes here, and so does the ending of sessions.

Whose sessions are to end goes into the marker with the very write that takes their roles, and stays until they have
ended. So a crash in between forgets nothing, and afterwards nothing is left to repeat.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.models.logins import Login
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import Refresh
from rolemapper.telemetry.audit import AuditRecord, Cause
from rolemapper.text.jsontext import quote


class SessionsRemain(Failure):
    """The mapping no longer gives them the roles, but their tokens may still hold them."""

    def __init__(self, message: str, *, in_progress: bool) -> None:
        super().__init__(Reason.CLEANUP_BLOCKED, message)
        self.in_progress = in_progress  # Nothing has failed so far.


@dataclass
class Revoker:
    """Use it with the lock of the target's name."""

    context: Engine
    connection: Connection
    store: CachedClient
    resource: Key
    name: str
    announce: Callable[[AuditRecord], None]
    asked: bool = False  # Whether the spec has endSessions, which the marker may not have yet.
    _unknown: AuditRecord | None = None

    def delete(
        self, stored: StoredMapping | None, cause: Cause, refresh: Refresh, kept: StoredMapping | None = None
    ) -> None:
        """`kept` is what the resource still grants in this cluster, under another name."""
        if stored and (pending_logouts := self.pending_logouts(stored, kept, cause)):
            marker = stored.marker or self.context.owner.marker(self.resource, self.connection.name)
            disabled = replace(sessions.tombstone(stored), marker=marker).with_pending_logouts(pending_logouts)
            if disabled != stored:
                self.rewrite(stored, disabled, cause)
            self._end_sessions(disabled, cause)
            refresh = "true"
        with self.context.audit.recording(self._change(cause, stored, None), self.announce) as change:
            found = self.store.delete(self.name, refresh)
            change.outcome = "deleted" if found or (found is None and stored) else "absent"
        self.report_unknown()

    def pending_logouts(
        self,
        stored: StoredMapping,
        after: StoredMapping | None,
        cause: Cause,
        renamed: tuple[str, StoredMapping] | None = None,
    ) -> set[Login]:
        """Whose sessions must end if `stored` becomes `after`. Only the stored mapping says who had its roles.

        `renamed` is the name and the mapping under which the previous owner of `stored` goes on granting.
        """
        home, losers = self.connection.tenancy.home, set[Login]()
        marked = stored.expiry.end_sessions and stored.marker and stored.marker.namespace == home
        if marked or (self.asked and self.resource.namespace == home):  # A tenant could log anyone out.
            try:
                before = self.store.whole(self.name, stored)
                losers = sessions.losers(before, after)
                if losers and renamed:
                    losers &= sessions.losers(before, self.store.whole(*renamed))
            except ValueError:
                self._unknown = self._change(cause, stored, after)
            self.store.logouts.again(self.name, losers)
        return losers.union(stored.expiry.pending_logouts)

    def report_unknown(self) -> None:
        """Once the change is made: says so if `owed` could not tell whose sessions should end."""
        if self._unknown:
            self.context.audit.sessions(self._unknown, None, self.announce)

    def settle(self, stored: StoredMapping, cause: Cause) -> None:
        """Ends the sessions that the marker lists, and then takes the list out."""
        self._end_sessions(stored, cause)
        self.rewrite(stored, self.store.whole(self.name, stored).with_pending_logouts(()), Cause.MARKER)

    def rewrite(self, stored: StoredMapping, whole: StoredMapping, cause: Cause) -> None:
        """A write that grants nothing new, and so makes no Event."""
        with self.context.audit.recording(self._change(cause, stored, whole.summary()), lambda _: None) as change:
            self.store.write(self.name, whole.body(), "true")
            change.outcome = "updated"

    def _end_sessions(self, stored: StoredMapping, cause: Cause) -> None:
        def on_ended(tokens: dict[Login, int]) -> None:
            self.context.audit.sessions(self._change(cause, stored, stored), tokens, self.announce)
            self.context.enqueue_concerned([self.name])

        progress = self.store.logouts.advance(
            self.context.scheduler, self.name, stored.expiry.pending_logouts, on_ended
        )
        if not (left := set(stored.expiry.pending_logouts) - progress.ended):
            return
        if len(left) < len(stored.expiry.pending_logouts):  # So that a restart does not log the others out again.
            self.rewrite(stored, self.store.whole(self.name, stored).with_pending_logouts(left), Cause.MARKER)
        state = (
            f"cannot be ended yet. {progress.failure} It is tried again." if progress.failure else "are being ended."
        )
        message = f"Mapping {quote(self.name)} has taken roles from users who still hold them: their sessions {state}"
        raise SessionsRemain(message, in_progress=progress.failure is None)

    def _change(self, cause: Cause, before: StoredMapping | None, after: StoredMapping | None) -> AuditRecord:
        return AuditRecord(self.resource, TargetKey(self.connection.name, self.name), cause, before, after)
