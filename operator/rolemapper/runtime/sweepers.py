"""Gives each connection a thread of its own, so that a dead or slow one delays no other."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.registry import configure, key_of
from rolemapper.engine.core import Engine
from rolemapper.engine.sweep.status import StatusKeeper
from rolemapper.engine.sweep.sweeper import Sweeper
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.resource import ConnectionResource
from rolemapper.models.routes import Selection
from rolemapper.runtime.leadership import Leadership, NotLeader
from rolemapper.telemetry.logs import Throttle
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Job, Partition, Priority

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_BETWEEN_ROUNDS_SECONDS = 0.05


class Sweepers:
    def __init__(self, context: Engine, leadership: Leadership, interval: float) -> None:
        self._context, self._leadership, self._interval = context, leadership, interval
        self._connections = context.connections
        self._lock = threading.Lock()
        self._uids: dict[str, str] = {}
        self._throttle = Throttle()

    def open(self, configuration: Configuration) -> None:
        context = self._context
        connection = Connection(
            configuration, context.metrics, self._leadership.check, context.enqueue_drifted, context.owner
        )
        self._connections.by_name[connection.name] = connection
        threads.start("sweeper", lambda: self._tend(connection))

    def connection_changed(self, old: ConnectionResource | None, new: ConnectionResource | None) -> None:
        changed = old or new
        assert changed
        name = str(changed.key)
        with self._lock:  # Goes by the cache and not by the event, which another thread's may have overtaken.
            self._follow(name, self._connections.resources.get(changed.key))
        if not (old and new) or (old.uid, old.labels, old.deleting) != (new.uid, new.labels, new.deleting):
            for resource in self._context.resources.all():
                selects = isinstance(resource.route, Selection) and resource.route.namespace == changed.key.namespace
                if selects or self._connections.involves(resource, name):
                    self._context.wake(resource, min(self._context.priority_of(resource), Priority.EDIT))

    def _follow(self, name: str, resource: ConnectionResource | None) -> None:
        if name in self._uids and (resource is None or resource.uid != self._uids[name]):
            del self._uids[name]
            self._connections.by_name.pop(name).close()
        if resource is None:
            return
        if name not in self._uids:
            self._uids[name] = resource.uid
            self.open(configure(resource, self._context.objects))
        elif (connection := self._connections.by_name[name]).configuration.generation != resource.generation:
            connection.configure(configure(resource, self._context.objects))
        else:
            connection.attention.set()

    def _tend(self, connection: Connection) -> None:
        sweeper = Sweeper(self._context, connection, self._interval)
        key = key_of(connection.name)
        keeper = StatusKeeper(self._context, connection, key) if key else None
        while not connection.closed:
            self._leadership.wait()
            connection.attention.clear()
            with threads.working():
                done = not connection.closed and self._round(connection, sweeper, keeper)
            if done:
                connection.attention.wait(sweeper.seconds_until_due())
                time.sleep(_BETWEEN_ROUNDS_SECONDS)  # A burst of calls for attention makes one round.
            else:
                connection.attention.wait(_RETRY_SECONDS)
        if connection.name not in self._connections.by_name:
            self._context.metrics.drop_connection(connection.name)

    def _round(self, connection: Connection, sweeper: Sweeper, keeper: StatusKeeper | None) -> bool:
        """Sweeps if that is due. Kubernetes is told by a job, because a patch that hangs must not delay a sweep."""

        def update_resource(_: Job) -> bool:
            if keeper is None or connection.closed or not self._leadership.leading:
                return True
            return self._try(connection, partial(_update, keeper, sweeper)) and not keeper.lacks_finalizer

        if keeper and sweeper.findings is None:  # Nothing is written through a connection before its first sweep.
            self._try(connection, keeper.hold)
        done = sweeper.seconds_until_due() > 0 or self._try(connection, sweeper.sweep)
        if keeper:
            partition = Partition("connection status", connection)
            self._context.scheduler.enqueue(Job(connection, update_resource, partition, "", Priority.ROUTINE))
        return done

    def _try(self, connection: Connection, work: Callable[[], None]) -> bool:
        """Returns whether the work was done, and logs why not."""
        fields = {"fields": {"connection": connection.name}}
        try:
            work()
        except (NotLeader, Stale, NotFound):
            return False
        except ApiError as error:
            if self._throttle.allows(error.status):
                log.warning("%s", error, extra=fields)
            return False
        except Exception:
            self._context.metrics.up.labels(connection.name).set(0)
            log.exception("The sweep failed unexpectedly.", extra=fields)
            return False
        return True


def _update(keeper: StatusKeeper, sweeper: Sweeper) -> None:
    try:
        keeper.hold()
        if sweeper.findings:
            keeper.report(sweeper.findings)
    except (Stale, NotFound):
        keeper.refresh()
        raise
