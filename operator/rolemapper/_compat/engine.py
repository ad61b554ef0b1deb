"""Released constants of the engine, which are timings now, and a released function."""

from rolemapper.clock import DEFAULT_TIMINGS
from rolemapper.kinds.rolemapping.expiry.sessions import find_logouts
from rolemapper.models.logins import Logout
from rolemapper.models.marker import Expiry
from rolemapper.models.stored import StoredObject

SETTLE_SECONDS = DEFAULT_TIMINGS.visibility
HANDOVER_SECONDS = DEFAULT_TIMINGS.handover
CONFLICT_GRACE_SECONDS = DEFAULT_TIMINGS.conflict_grace


def losers(before: StoredObject, after: StoredObject | None) -> set[Logout]:
    return find_logouts(before, [after], Expiry(end_sessions=True))
