"""Ends the sessions of the users who lose a role, when a mapping with `endSessions` is narrowed or deleted.

The write that takes the roles away also lists those users in the marker, and they stay listed until their sessions
have ended. So a crash in between forgets nobody, and afterwards nobody is logged out a second time.
"""

from dataclasses import replace

from rolemapper.engine.revoker import AccessRemains, Revoker, Site
from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.kinds.rolemapping.expiry.logouts import Logouts
from rolemapper.models.logins import Login
from rolemapper.models.spec import Refresh
from rolemapper.models.stored import StoredObject
from rolemapper.telemetry.audit import AuditRecord, Cause
from rolemapper.text.jsontext import quote


class SessionRevoker(Revoker):
    """The revoker for role mappings."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._logouts = site.connection.state(Logouts)
        self._unknown_users: AuditRecord | None = None  # Set if the stored rules do not say who had the roles.

    def delete(
        self, stored: StoredObject | None, cause: Cause, refresh: Refresh, kept: StoredObject | None = None
    ) -> None:
        site = self.site
        if stored and (logins := self._losers(stored, kept, cause)):
            marker = stored.marker or site.engine.owner.marker(site.resource, site.connection.name)
            disabled = replace(sessions.tombstone(stored), marker=marker).with_pending_logouts(logins)
            if disabled != stored:
                self.rewrite(stored, disabled, cause)
            self._end_sessions(disabled, cause)
            refresh = "true"
        super().delete(stored, cause, refresh)
        self._logouts.forget(site)
        self._report_unknown_users()

    def before_write(
        self, stored: StoredObject, after: StoredObject, cause: Cause, renamed: tuple[str, StoredObject] | None
    ) -> set[Login]:
        return self._losers(stored, after, cause, renamed)

    def after_write(self, written: StoredObject, cause: Cause) -> None:
        """Ends the sessions that the marker lists, and then takes the list out."""
        self._report_unknown_users()
        if written.expiry.pending_logouts:
            self._end_sessions(written, cause)
            self._rewrite_list(written, set())
        self._logouts.forget(self.site)

    def _losers(
        self,
        stored: StoredObject,
        after: StoredObject | None,
        cause: Cause,
        renamed: tuple[str, StoredObject] | None = None,
    ) -> set[Login]:
        """Returns whose sessions must end. Only the stored mapping says who had its roles."""
        site, home, losers = self.site, self.site.connection.tenancy.home, set[Login]()
        is_marked = stored.expiry.end_sessions and stored.marker and stored.marker.namespace == home
        if is_marked or (site.ends_sessions and site.resource.namespace == home):  # A tenant could log anyone out.
            try:
                before = site.client.get_full(site.name, stored)
                losers = sessions.losers(before, after)
                if losers and renamed:
                    losers &= sessions.losers(before, site.client.get_full(*renamed))
            except ValueError:
                self._unknown_users = site.record(cause, stored, after)
            self._logouts.restart(site, losers)
        return losers.union(stored.expiry.pending_logouts)

    def _report_unknown_users(self) -> None:
        if self._unknown_users:
            self.site.engine.audit.sessions(self._unknown_users, None, self.site.announce)

    def _rewrite_list(self, stored: StoredObject, logins: set[Login]) -> None:
        full = self.site.client.get_full(self.site.name, stored)
        self.rewrite(stored, full.with_pending_logouts(logins), Cause.MARKER)

    def _end_sessions(self, stored: StoredObject, cause: Cause) -> None:
        """Raises `AccessRemains` unless all the listed sessions have ended."""
        site, pending = self.site, stored.expiry.pending_logouts

        def on_ended(tokens: dict[Login, int]) -> None:
            site.engine.audit.sessions(site.record(cause, stored, stored), tokens, site.announce)
            site.engine.enqueue_concerned([site.name])

        progress = self._logouts.advance(site, pending, on_ended)
        if not (left := set(pending) - progress.ended):
            return
        if len(left) < len(pending):  # This is recorded so that a restart does not log the others out again.
            self._rewrite_list(stored, left)
        state = (
            f"cannot be ended yet. {progress.error} The operator will try again."
            if progress.error
            else "are being ended."
        )
        message = (
            f"Mapping {quote(site.name)} no longer grants some roles, but users who are logged in still have them: "
            f"their sessions {state}"
        )
        raise AccessRemains(message, in_progress=progress.error is None)
