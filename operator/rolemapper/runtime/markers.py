"""A worker's turn for a resource whose marker is due: first the chance to extend the grant, and then its end."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.expiry import marker_expiry
from rolemapper.kube.api import ApiError
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.reasons import READY, STALLED
from rolemapper.models.resource import ManagedResource
from rolemapper.runtime.leadership import NotLeader
from rolemapper.workqueue.jobs import Job, Partition, Priority

log = logging.getLogger(__name__)

_OFFERS = 3  # Endless edits must not put the end off.
# Enough for one retry, or for a renamed mapping to become visible.
_GRACE_SECONDS = 2.2


@dataclass
class MarkerWork:
    context: Engine
    is_at_work: Callable[[ManagedResource, TargetKey], bool]
    seconds_held: Callable[[Key], float]

    def run(self, key: Key, targets: Sequence[TargetKey], reconcile: Callable[[ManagedResource], str]) -> float | None:
        """Returns the seconds after which to run again, if the resource is given time to extend its grant."""
        resource = self._offer_extension(key, reconcile)
        if resource and self._may_yet_extend(resource):
            if (left := _GRACE_SECONDS - self.seconds_held(key)) > 0:
                return left
            targets = [target for target in targets if not self.is_at_work(resource, target)]
        for target in targets:
            if connection := self.context.connections.by_name.get(target.connection):
                finish, partition = partial(self._finish, connection, key, target.name), Partition("expire", connection)
                self.context.scheduler.enqueue(Job((key, target), finish, partition, key.namespace, Priority.EXPIRY))
        return None

    def _offer_extension(self, key: Key, reconcile: Callable[[ManagedResource], str]) -> ManagedResource | None:
        """Runs a pass over the resource as it is now. None if it is gone, or cannot be read."""
        resources = self.context.resources
        cached = resources.get(key)
        resource = cached if cached and cached.is_expired(self.context.clock()) else None
        with suppress(ApiError):
            for _ in range(_OFFERS):
                if (resource := resource or resources.reread(key, self.context.objects.get)) is None:
                    break
                if reconcile(resource) != "superseded":
                    return resources.get(key)
                resource = None
        return None

    def _may_yet_extend(self, resource: ManagedResource) -> bool:
        held_back = resource.deleting or resource.suspended or resource.is_expired(self.context.clock())
        settled = resource.observed_generation == resource.generation and resource.reason in READY | STALLED
        return not (held_back or settled)

    def _finish(self, connection: Connection, key: Key, name: str, _: Job) -> bool:
        """It never asks for a retry, because `Expiries` wakes the resource for as long as the marker is due."""
        try:
            with suppress(NotLeader):
                marker_expiry.finish(self.context, connection, key, name)
        except Exception:
            log.exception("The expiry failed unexpectedly.", extra={"fields": {"resource": str(key)}})
        return True
