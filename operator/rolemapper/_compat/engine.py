"""Released constants of the engine, which are timings now."""

from rolemapper.clock import DEFAULT_TIMINGS

SETTLE_SECONDS = DEFAULT_TIMINGS.visibility
HANDOVER_SECONDS = DEFAULT_TIMINGS.handover
CONFLICT_GRACE_SECONDS = DEFAULT_TIMINGS.conflict_grace
