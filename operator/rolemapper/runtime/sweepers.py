"""Opens and closes the connections, and schedules their sweeps and their status writes.

Each kind sweeps each connection in a partition of its own, so a dead or slow one delays no other. A connection that is
waiting for its next sweep holds no thread.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.group import ConnectionGroup
from rolemapper.connections.registry import configure, key_of
from rolemapper.elasticsearch.client import Client
from rolemapper.engine.sweep.status import ConnectionStatusWriter
from rolemapper.engine.sweep.sweeper import Sweeper
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.kube.lease import NotLeader
from rolemapper.models.resource import ConnectionResource
from rolemapper.models.routes import Selection
from rolemapper.runtime.controller import Controller, Shared
from rolemapper.telemetry.logs import Throttle
from rolemapper.workqueue.jobs import Job, Partition, Priority
from rolemapper.workqueue.scheduler import Scheduler

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_BETWEEN_ROUNDS_SECONDS = 0.05  # A burst of wake-ups within this time makes one round.


@dataclass
class _OpenConnection:
    """One connection's sweepers, one for each kind, and the writer of its status. The default connection has none."""

    uid: str | None
    sweepers: list[Sweeper] = field(default_factory=list)
    writer: ConnectionStatusWriter | None = None


class Sweepers:
    """Follows the ElasticsearchConnections as they come and go, and runs their sweeps for every kind."""

    def __init__(self, controllers: Sequence[Controller], shared: Shared) -> None:
        self._controllers = {controller.engine.names: controller for controller in controllers}
        self._shared = shared
        # Sweeps do not share the reconciles' queues, where those that hang would use up the threads.
        self.scheduler = Scheduler(shared.clock)
        self._lock = threading.Lock()
        self._open: dict[str, _OpenConnection] = {}
        self._throttle = Throttle(shared.clock)

    def open(self, configuration: Configuration, uid: str | None = None) -> None:
        shared, name, opened = self._shared, configuration.tenancy.connection, _OpenConnection(uid)
        group = ConnectionGroup(partial(self._wake, opened), self._cache_updated)
        for controller in self._controllers.values():
            engine = controller.engine
            make_client = partial(
                Client[Any], before_write=shared.leadership.check, owner=engine.owner, api=engine.kind.api
            )
            connection = Connection(
                configuration, make_client, engine.enqueue_drifted, engine.metrics, engine.clock, engine.timings, group
            )
            opened.sweepers.append(Sweeper(engine, connection, shared.settings.sweep_seconds))
        if key := key_of(name):
            opened.writer = ConnectionStatusWriter(opened.sweepers, key)
        self._open[name] = opened
        for sweeper in opened.sweepers:
            sweeper.engine.connections.by_name[name] = sweeper.connection
            sweeper.connection.wake()

    def connection_changed(self, old: ConnectionResource | None, new: ConnectionResource | None) -> None:
        changed = old or new
        assert changed
        name = str(changed.key)
        with self._lock:  # This goes by the cache, because another thread may have handled a later event.
            self._update_connection(name, self._shared.connections.get(changed.key))
        if old and new and (old.uid, old.labels, old.deleting) == (new.uid, new.labels, new.deleting):
            return
        for engine in (controller.engine for controller in self._controllers.values()):
            for resource in engine.resources.all():
                selects = isinstance(resource.route, Selection) and resource.route.namespace == changed.key.namespace
                if selects or engine.connections.involves(resource, name):
                    engine.enqueue(resource, min(engine.priority_with_selector(resource), Priority.EDIT))

    def _update_connection(self, name: str, resource: ConnectionResource | None) -> None:
        if name in self._open and (resource is None or resource.uid != self._open[name].uid):
            for sweeper in self._open.pop(name).sweepers:
                sweeper.engine.connections.by_name.pop(name).close()
        if resource is None:
            return
        if name not in self._open:
            self.open(configure(resource, self._shared.objects), resource.uid)
            return
        for connection in (sweeper.connection for sweeper in self._open[name].sweepers):
            if connection.configuration.generation != resource.generation:
                connection.configure(configure(resource, self._shared.objects))
            else:
                connection.wake()

    def _cache_updated(self, connection: Connection) -> None:
        for other in connection.group.others(connection):
            engine = self._controllers[other.kind].engine
            engine.kind.other_kind_changed(engine, other)

    def _wake(self, opened: _OpenConnection, connection: Connection, after: float = _BETWEEN_ROUNDS_SECONDS) -> None:
        [sweeper] = (sweeper for sweeper in opened.sweepers if sweeper.connection is connection)
        run, partition = partial(self._round, opened, sweeper), Partition("sweep", connection)
        self.scheduler.enqueue_after(Job(connection, run, partition, "", Priority.ROUTINE), after)

    def _round(self, opened: _OpenConnection, sweeper: Sweeper, _: Job) -> bool:
        """Sweeps if that is due. Another job writes the status, because a patch that hangs must not delay a sweep."""
        connection, engine, writer = sweeper.connection, sweeper.engine, opened.writer
        if connection.closed and connection.name not in engine.connections.by_name:
            engine.metrics.drop_connection(connection.name)
        if connection.closed or not self._controllers[connection.kind].is_active():
            return True  # A controller that becomes active wakes every connection.
        if writer and sweeper.result is None:  # Nothing is written through a connection before its first sweep.
            self._try(sweeper, writer.add_finalizer)
        done = sweeper.seconds_until_due() > 0 or self._try(sweeper, sweeper.sweep)
        self._wake(
            opened, connection, max(sweeper.seconds_until_due(), _BETWEEN_ROUNDS_SECONDS) if done else _RETRY_SECONDS
        )
        if writer:
            run, partition = partial(self._write_status, sweeper, writer), Partition("connection status", writer)
            self.scheduler.enqueue(Job(writer, run, partition, "", Priority.ROUTINE))
        return True

    def _write_status(self, sweeper: Sweeper, writer: ConnectionStatusWriter, job: Job) -> bool:
        if sweeper.connection.closed or not self._shared.leadership.leading:
            return True
        if (seconds := writer.seconds_to_wait()) > 0:
            self.scheduler.enqueue_after(replace(job), seconds)
            return True
        return self._try(sweeper, writer.update) and not writer.lacks_finalizer

    def _try(self, sweeper: Sweeper, work: Callable[[], None]) -> bool:
        """Returns whether the work was done, and logs why not."""
        name = sweeper.connection.name
        fields = {"fields": {"connection": name}}
        try:
            work()
        except (NotLeader, Stale, NotFound):
            return False
        except ApiError as error:
            if self._throttle.allows(error.status):
                log.warning("%s", error, extra=fields)
            return False
        except Exception:
            sweeper.engine.metrics.up.labels(name).set(0)
            log.exception("The sweep failed unexpectedly.", extra=fields)
            return False
        return True
