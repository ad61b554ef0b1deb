"""Gives each connection a thread of its own, so that a dead or slow one delays no other."""

import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.registry import configure, key_of
from rolemapper.elasticsearch.client import Client
from rolemapper.engine.core import Engine
from rolemapper.engine.sweep.status import ConnectionStatusWriter
from rolemapper.engine.sweep.sweeper import Sweeper
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.kube.lease import NotLeader
from rolemapper.models.resource import ConnectionResource
from rolemapper.models.routes import Selection
from rolemapper.runtime.leadership import Leadership
from rolemapper.telemetry.logs import Throttle
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Job, Partition, Priority

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_BETWEEN_ROUNDS_SECONDS = 0.05


class Sweepers:
    """Opens and closes connections as their resources come and go, and runs their sweeps."""

    def __init__(self, engine: Engine, leadership: Leadership, interval: float) -> None:
        self._engine, self._leadership, self._interval = engine, leadership, interval
        self._connections = engine.connections
        self._lock = threading.Lock()
        self._uids: dict[str, str] = {}
        self._throttle = Throttle(engine.clock)

    def open(self, configuration: Configuration) -> None:
        engine = self._engine
        make_client = partial(Client[Any], before_write=self._leadership.check, owner=engine.owner, api=engine.kind.api)
        connection = Connection(
            configuration, make_client, engine.enqueue_drifted, engine.metrics, engine.clock, engine.timings
        )
        self._connections.by_name[connection.name] = connection
        threads.start("sweeper", lambda: self._run(connection))

    def connection_changed(self, old: ConnectionResource | None, new: ConnectionResource | None) -> None:
        changed = old or new
        assert changed
        name = str(changed.key)
        with self._lock:  # This goes by the cache, because another thread may have handled a later event.
            self._update_connection(name, self._connections.resources.get(changed.key))
        if not (old and new) or (old.uid, old.labels, old.deleting) != (new.uid, new.labels, new.deleting):
            for resource in self._engine.resources.all():
                selects = isinstance(resource.route, Selection) and resource.route.namespace == changed.key.namespace
                if selects or self._connections.involves(resource, name):
                    self._engine.enqueue(resource, min(self._engine.priority_with_selector(resource), Priority.EDIT))

    def _update_connection(self, name: str, resource: ConnectionResource | None) -> None:
        if name in self._uids and (resource is None or resource.uid != self._uids[name]):
            del self._uids[name]
            self._connections.by_name.pop(name).close()
        if resource is None:
            return
        if name not in self._uids:
            self._uids[name] = resource.uid
            self.open(configure(resource, self._engine.objects))
        elif (connection := self._connections.by_name[name]).configuration.generation != resource.generation:
            connection.configure(configure(resource, self._engine.objects))
        else:
            connection.attention.set()

    def _run(self, connection: Connection) -> None:
        sweeper = Sweeper(self._engine, connection, self._interval)
        key = key_of(connection.name)
        writer = ConnectionStatusWriter(self._engine, connection, key) if key else None
        while not connection.closed:
            self._leadership.wait()
            connection.attention.clear()
            with threads.working():
                done = not connection.closed and self._round(connection, sweeper, writer)
            if done:
                connection.attention.wait(sweeper.seconds_until_due())
                self._engine.clock.sleep(_BETWEEN_ROUNDS_SECONDS)  # So a burst of wake-ups makes one round.
            else:
                connection.attention.wait(_RETRY_SECONDS)
        if connection.name not in self._connections.by_name:
            self._engine.metrics.drop_connection(connection.name)

    def _round(self, connection: Connection, sweeper: Sweeper, writer: ConnectionStatusWriter | None) -> bool:
        """Sweeps if that is due. Kubernetes is told by a job, because a patch that hangs must not delay a sweep."""

        def update_resource(_: Job) -> bool:
            if writer is None or connection.closed or not self._leadership.leading:
                return True
            return self._try(connection, partial(_update, writer, sweeper)) and not writer.lacks_finalizer

        if writer and sweeper.result is None:  # Nothing is written through a connection before its first sweep.
            self._try(connection, writer.add_finalizer)
        done = sweeper.seconds_until_due() > 0 or self._try(connection, sweeper.sweep)
        if writer:
            partition = Partition("connection status", connection)
            self._engine.scheduler.enqueue(Job(connection, update_resource, partition, "", Priority.ROUTINE))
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
            self._engine.metrics.up.labels(connection.name).set(0)
            log.exception("The sweep failed unexpectedly.", extra=fields)
            return False
        return True


def _update(writer: ConnectionStatusWriter, sweeper: Sweeper) -> None:
    try:
        writer.add_finalizer()
        if sweeper.result:
            writer.report(sweeper.result)
    except (Stale, NotFound):
        writer.refresh()
        raise
