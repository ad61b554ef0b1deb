"""Ends the sessions and API keys that still hold a role, when a mapping with `endSessions` is narrowed or deleted.

The write that takes the roles away also lists the logouts in the marker, and each stays listed until it is done. So a
crash in between forgets nobody, and afterwards nobody is logged out a second time.
"""

from dataclasses import replace

from rolemapper.engine.revoker import AccessRemains, Revoker, Site
from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.kinds.rolemapping.expiry.logouts import Logouts
from rolemapper.kinds.rolemapping.expiry.reporter import Reporter
from rolemapper.models.logins import Logout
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
        self._unknown_roles: Reporter | None = None  # Set if API keys cannot be found by the stored roles.

    def delete(
        self, stored: StoredObject | None, cause: Cause, refresh: Refresh, kept: StoredObject | None = None
    ) -> None:
        site = self.site
        if stored and (logouts := self._find_logouts(stored, kept, cause)):
            marker = stored.marker or site.engine.owner.marker(site.resource, site.connection.name)
            tombstone = sessions.tombstone(stored, self.fetched.get(stored))
            disabled = replace(tombstone, marker=marker).with_pending_logouts(logouts)
            if disabled != stored:
                self.rewrite(stored, disabled, cause)
            self._log_out(disabled, cause)
            refresh = "true"
        super().delete(stored, cause, refresh)
        self._logouts.forget(site)
        self._report_unknown()

    def before_write(
        self, stored: StoredObject, after: StoredObject, cause: Cause, renamed: tuple[str, StoredObject] | None
    ) -> set[Logout]:
        return self._find_logouts(stored, after, cause, renamed)

    def after_write(self, written: StoredObject, cause: Cause) -> None:
        """Invalidates what the marker lists, and then takes the list out."""
        self._report_unknown()
        if written.expiry.pending_logouts:
            self._log_out(written, cause)
            self._rewrite_list(written, set())
        self._logouts.forget(self.site)

    def _find_logouts(
        self,
        stored: StoredObject,
        after: StoredObject | None,
        cause: Cause,
        renamed: tuple[str, StoredObject] | None = None,
    ) -> set[Logout]:
        """Returns what must be invalidated. Only the stored mapping says who had its roles."""
        site, logouts = self.site, set[Logout]()
        if (expiry := site.expiry_of(stored)).end_sessions:
            before = self.get_full(stored)
            try:
                afters = [after, site.client.get_full(*renamed)] if renamed else [after]
                logouts = sessions.find_logouts(before, afters, expiry)
            except ValueError:
                self._unknown_users = self.record(cause, stored, after)
            if logouts and expiry.end_api_keys and "role_templates" in before.fields:
                self._unknown_roles = Reporter(site, cause, stored)
            self._logouts.restart(site, logouts)
        return logouts.union(stored.expiry.pending_logouts)

    def _report_unknown(self) -> None:
        if self._unknown_users:
            self.site.engine.audit.sessions(self._unknown_users, None, self.site.announce)
        if self._unknown_roles:
            self._unknown_roles.templates_hide_keys()

    def _rewrite_list(self, stored: StoredObject, logouts: set[Logout]) -> None:
        self.rewrite(stored, self.get_full(stored).with_pending_logouts(logouts), Cause.MARKER)

    def _log_out(self, stored: StoredObject, cause: Cause) -> None:
        """Raises `AccessRemains` unless everything that the marker lists has been invalidated."""
        site, pending = self.site, stored.expiry.pending_logouts
        left, error = self._logouts.advance(Reporter(site, cause, stored), pending)
        if not left:
            return
        if len(left) < len(pending):  # This is recorded so that a restart does not log the others out again.
            self._rewrite_list(stored, left)
        state = f"cannot be ended yet. {error} The operator will try again." if error else "are being ended."
        message = (
            f"Mapping {quote(site.name)} no longer grants some roles, but users still have them: "
            f"their {stored.with_pending_logouts(left).expiry.pending_noun} {state}"
        )
        raise AccessRemains(message, in_progress=error is None)
