"""Plans the work of leaving targets, and bounds it: whoever may edit a resource can list any number of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Reason
from rolemapper.text.jsontext import quote

# A status can be forged, so few targets are taken from it. A real one owns at most two names on a connection.
_MOST_FROM_STATUS = 4


def plan_removals(
    context: ReconcileContext, targets: Iterable[TargetKey], wanted: Sequence[TargetOutcome] = ()
) -> list[Remove]:
    """Returns a task for each target that is likely to be real, and one for all the others of each connection."""
    named = context.engine.connections.wanted(context.resource)
    groups: defaultdict[str | None, list[Remove]] = defaultdict(list)
    for target in sorted(targets):
        if not (task := Remove(context, target, wanted)).is_needless():
            groups[target.connection if task.connection else None].append(task)
    tasks: list[Remove] = []
    for group in groups.values():
        real = {task for task in group if task.target in named or _was_written(task) or task.holds()}
        reported = [task for task in group if task not in real and task.before and task.before.owned]
        already_left = sum(at.connection == group[0].target.connection for at in list(context.progress.left))
        real.update(reported[: max(_MOST_FROM_STATUS - already_left, 0)])
        tasks += [task for task in group if task in real]
        if listed := [task for task in group if task not in real]:
            tasks.append(CheckAbsent(context, listed, wanted))
    return tasks


def _was_written(task: Remove) -> bool:
    """Whether a write there may not be visible yet, or may still be carried out."""
    unconfirmed = task.connection is not None and task.target.name in task.connection.late_writes
    return unconfirmed or task.target in task.context.retry_state.last_writes


class CheckAbsent(Remove):
    """Leaves many targets after one listing. One that turns out to be the resource's own gets a task next time."""

    def __init__(self, context: ReconcileContext, listed: Sequence[Remove], wanted: Sequence[TargetOutcome]) -> None:
        super().__init__(context, listed[0].target, wanted)
        self._listed = listed
        self.targets = frozenset(task.target for task in listed)
        since = context.retry_state.first_listed(self.target.connection, self.targets, self.engine.clock.monotonic())
        # A write to one of them, by an operator that has crashed since, may not be visible before then.
        self._visible_at = since + self.engine.timings.visibility

    def run(self) -> TargetOutcome | Left:
        client = self.engine.connections.require(self.target.connection).await_client()
        client.check()
        if (delay := self._visible_at - self.engine.clock.monotonic()) > 0:
            return self._try_again(delay)
        client.confirm_absent([target.name for target in self.targets], self._visible_at)
        return Left() if all(self._is_absent(client, task) for task in self._listed) else self._try_again(1)

    def _is_absent(self, client: CachedClient, task: Remove) -> bool:
        with client.lock(task.target.name):  # A task that has outlived its reconcile may be about to write.
            try:
                return not task.claim(client).owns(client.cache.get(task.target.name, self._visible_at))
            except CacheMiss:
                return False

    def _try_again(self, delay: float) -> TargetOutcome:
        others = f" and {len(self.targets) - 1} more" if len(self.targets) > 1 else ""
        message = f"Checking whether anything was written to Elasticsearch as {quote(self.target.name)}{others}."
        return self.in_progress(Reason.CLEANUP_BLOCKED, message, retry_in=delay)
