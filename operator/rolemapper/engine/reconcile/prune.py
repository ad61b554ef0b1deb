"""Bounds the work of leaving targets. Whoever may edit a resource may list any number of them in its annotation."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

from rolemapper.connections.cached_client import SETTLE_SECONDS, CachedClient
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.status import TargetOutcome
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Reason
from rolemapper.text.jsontext import quote

# A status can be forged too. A true one owns two names on a connection, in the middle of a rename.
_BELIEVED_OF_A_STATUS = 4


def plan_removals(
    attempt: ReconcileContext, targets: Iterable[TargetKey], wanted: Sequence[TargetOutcome] = ()
) -> list[Remove]:
    """One for each target that is certain, and one `CheckAbsent` for all the rest of a connection."""
    own = attempt.context.connections.wanted(attempt.resource)
    groups: defaultdict[str | None, list[Remove]] = defaultdict(list)
    for target in sorted(targets):
        if not (cleanup := Remove(attempt, target, wanted)).is_needless():
            groups[target.connection if cleanup.connection else None].append(cleanup)
    cleanups: list[Remove] = []
    for group in groups.values():
        certain = {item for item in group if item.target in own or _was_written(item) or item.holds()}
        reported = [item for item in group if item not in certain and item.before and item.before.owned]
        believed = sum(at.connection == group[0].target.connection for at in list(attempt.progress.left))
        certain.update(reported[: max(_BELIEVED_OF_A_STATUS - believed, 0)])
        cleanups += [item for item in group if item in certain]
        if listed := [item for item in group if item not in certain]:
            cleanups.append(CheckAbsent(attempt, listed, wanted))
    return cleanups


def _was_written(cleanup: Remove) -> bool:
    """Whether a write there may not be visible yet, or may still be carried out."""
    unconfirmed = cleanup.connection is not None and cleanup.target.name in cleanup.connection.late_writes
    return unconfirmed or cleanup.target in cleanup.attempt.retry_state.last_writes


class CheckAbsent(Remove):
    """Drops targets on the word of one listing. Any that it finds to be the resource's own is certain from then on."""

    def __init__(self, attempt: ReconcileContext, listed: Sequence[Remove], wanted: Sequence[TargetOutcome]) -> None:
        super().__init__(attempt, listed[0].target, wanted)
        self._listed = listed
        self.targets = frozenset(cleanup.target for cleanup in listed)
        # A write to one of them, by an operator that has crashed since, may not be visible before then.
        self._settled_at = attempt.retry_state.first_heard(self.target.connection, self.targets) + SETTLE_SECONDS

    def run(self) -> TargetOutcome | None:
        store = self.context.connections.require(self.target.connection).await_store()
        store.check()
        if (delay := self._settled_at - time.monotonic()) > 0:
            return self._again(delay)
        store.prove([target.name for target in self.targets], self._settled_at)
        return None if all(self._is_disproved(store, cleanup) for cleanup in self._listed) else self._again(1)

    def _is_disproved(self, store: CachedClient, cleanup: Remove) -> bool:
        with store.lock(cleanup.target.name):  # A task that has outlived its pass may be about to write.
            try:
                return not cleanup.owns(store, store.view.get(cleanup.target.name, self._settled_at))
            except CacheMiss:
                return False

    def _again(self, delay: float) -> TargetOutcome:
        others = f" and {len(self.targets) - 1} more" if len(self.targets) > 1 else ""
        message = f"Checking whether anything was written as {quote(self.target.name)}{others}."
        return self.in_progress(Reason.CLEANUP_BLOCKED, message, retry_in=delay)
