"""The real reconcile and sweep over two servers in memory, which can end the operator at any one of its calls."""

import copy
from itertools import count
from types import SimpleNamespace
from unittest import mock

from rolemapper.clock import Clock, Timings
from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.registry import Registry
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.reconciler import Reconciler
from rolemapper.engine.sweep.sweeper import Sweeper
from rolemapper.kinds.rolemapping.expiry import marker_expiry
from rolemapper.kinds.rolemapping.kind import RoleMappingKind
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.kube.cache import ResourceCache
from rolemapper.kube.objects import Objects, SecretUnavailable
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.names import Key
from rolemapper.models.owner import Owner
from rolemapper.models.status import timestamp
from rolemapper.policy.tenancy import Tenancy
from rolemapper.telemetry.audit import AuditTrail
from rolemapper.telemetry.metrics import KindMetrics, ProcessMetrics
from rolemapper.workqueue.jobs import Priority
from rolemapper.workqueue.scheduler import Scheduler

NAMESPACE = "home"
NO_WAITING = Timings(visibility=0, realm_quiet=0)
URLS = ("https://127.0.0.1",)


class Crash(BaseException):
    pass


class WorldClock(Clock):
    """The world's time of day. Durations are real, since the scheduler's threads are."""

    def __init__(self, world):
        self._world = world

    def now(self):
        return self._world.now


class World:
    def __init__(self, kind=None):
        self.kind = kind or RoleMappingKind()
        self.resources, self.mappings, self.changes = {}, {}, []
        self.now, self.sessions, self.logouts = 0, [], []  # A session is a username, and the roles that it holds.
        self.keys, self.ended_keys = [], []
        self.tenancy = Tenancy("default", NAMESPACE, None)
        self.steps_left, self._numbers = None, count(1)
        self.faults = set()  # Any of "annotations", "webhook", "secrets" and "paused node".
        self.paused = []  # The writes that a paused node has accepted, each a name and a body.
        self.confirmed = {}  # By name: the last body that the operator was told is stored.

    def step(self):
        if self.steps_left is not None:
            self.steps_left -= 1
            if self.steps_left < 0:
                raise Crash

    def apply(self, name, spec):
        metadata = {"namespace": NAMESPACE, "name": name, "uid": str(next(self._numbers)), "generation": 0}
        body = self.resources.setdefault(name, {"kind": self.kind.api.kind.name, "metadata": metadata})
        body["spec"] = spec
        body["metadata"]["generation"] += 1
        body["metadata"]["managedFields"] = [{"fieldsV1": {"f:spec": {}}, "time": timestamp(self.now)}]
        self._saved(name)

    def new_key(self, username, *roles, **more):
        key = ApiKey(str(next(self._numbers)), "key", username, "saml1", {role: {} for role in roles}, **more)
        self.keys.append(key)
        return key

    def delete(self, name):
        metadata = self.resources[name]["metadata"]
        metadata |= {"deletionTimestamp": "2026-01-01T00:00:00Z", "generation": metadata["generation"] + 1}
        self._saved(name)

    def replace(self, name):
        metadata = self.resources[name]["metadata"]
        metadata |= {"finalizers": [], "annotations": {}}
        self._saved(name)

    def annotate(self):
        """With that fault, another controller changes every resource while Elasticsearch is answering."""
        for name in list(self.resources) if "annotations" in self.faults else ():
            self._saved(name)

    def endpoint(self):
        if "secrets" in self.faults:
            raise SecretUnavailable("Secret login cannot be read.")
        return Endpoint(URLS)

    def _saved(self, name):
        metadata = self.resources[name]["metadata"]
        metadata["resourceVersion"] = str(next(self._numbers))
        if "deletionTimestamp" in metadata and not metadata.get("finalizers"):
            del self.resources[name]

    def call(self, method, path, patch=None, **_):
        """As the API server."""
        self.step()
        name = path.removesuffix("/status").rpartition("/")[2]
        if (body := self.resources.get(name)) is None:
            raise NotFound(404, "")
        if method == "PATCH":
            if "webhook" in self.faults and not path.endswith("/status"):
                raise ApiError(500, "The Kubernetes API returned 500: failed calling webhook")
            version = patch[0]["value"] if isinstance(patch, list) else patch["metadata"]["resourceVersion"]
            if version != body["metadata"]["resourceVersion"]:
                raise Stale(409, "")
            body |= (
                {"status": patch[1]["value"]}
                if isinstance(patch, list)
                else {"metadata": body["metadata"] | patch["metadata"]}
            )
            self._saved(name)
            self.changes.append(("patch", name, None))
            self.step()
        return copy.deepcopy(body)

    def client(self, endpoint):
        """As Elasticsearch."""

        def read(names=()):
            self.annotate()
            return {
                name: self.kind.api.stored_type.from_body(body)
                for name, body in self.mappings.items()
                if not names or name in names
            }

        def change(name, body, before_retry):
            self.step()
            self.annotate()
            if body and "paused node" in self.faults:
                self.faults.remove("paused node")
                self.paused.append((name, body))
                before_retry()
            before, self.confirmed[name] = self.mappings.pop(name, None), body
            self.mappings |= {name: body} if body else {}
            self.changes.append(("write" if body else "delete", name, before))
            self.step()
            return before is not None

        return SimpleNamespace(
            endpoint=endpoint,
            api=self.kind.api,
            read=read,
            write=lambda name, body, refresh, before_retry: not change(name, body, before_retry),
            delete=lambda name, refresh, before_retry: change(name, None, before_retry),
            read_full=lambda name: read([name]).get(name),
            end_sessions=lambda login: self._end_sessions(login.username, lambda name: name == login.username),
            end_realm_sessions=lambda realm: self._end_sessions(realm, lambda _: realm.name == "saml1"),
            api_keys=SimpleNamespace(active=self._active_keys, invalidate=self._invalidate_keys),
            check_privilege=self.step,
            check_index=self.step,
        )

    def _end_sessions(self, whose, is_included):
        self.step()
        count = len(self.sessions)
        self.sessions = [session for session in self.sessions if not is_included(session[0])]
        self.logouts.append(whose)
        self.step()
        return count - len(self.sessions)

    def _active_keys(self, *, username, realm):
        self.step()
        return [key for key in self.keys if (key.username, key.realm) == (username, realm)]

    def _invalidate_keys(self, ids):
        self.step()
        ids = list(ids)
        self.ended_keys += [key for key in self.keys if key.id in ids]
        self.keys = [key for key in self.keys if key.id not in ids]
        self.step()
        return ids


class SimulatedOperator:
    def __init__(self, world, clock=None, timings=NO_WAITING):
        kind, clock = world.kind, clock or WorldClock(world)
        self.world, self.cache = world, ResourceCache(kind.resource_type, clock=clock)
        connections, metrics = Registry(Owner()), KindMetrics(ProcessMetrics(), kind.resource_type, self.cache.all)
        self.events = mock.Mock()
        audit, objects = AuditTrail(self.events, metrics), Objects(world, world.step)
        self.engine = engine = Engine(
            kind, Owner(), objects, self.cache, connections, audit, metrics, Scheduler(), mock.Mock(), clock, timings
        )
        configuration = Configuration(world.tenancy, world.endpoint, urls=URLS)
        connections.by_name["default"] = self.connection = Connection(
            configuration, world.client, engine.enqueue_drifted, metrics, clock, timings
        )
        self._sweeper, self._reconciler = Sweeper(engine, self.connection, 30), Reconciler(engine)
        self.watch()
        self.sweep()

    def watch(self):
        for resource in self.cache.all():
            if resource.key.name not in self.world.resources:
                self.cache.forget(resource.key, resource.uid)
        for body in self.world.resources.values():
            self.cache.observe(self.cache.type.from_body(body))

    def sweep(self):
        self._sweeper.sweep()

    def follow_markers(self):
        """Does what a worker does for each marker that is due: it reconciles the resource, and then ends the grant."""
        for key, name, _ in list(marker_expiry.find_due(self.engine, self.connection, self.connection.client)):
            self.watch()
            self.reconcile(key.name)
            marker_expiry.finish(self.engine, self.connection, key, name)

    def reconcile(self, name, priority=Priority.EDIT, namespace=NAMESPACE):
        """Reconciles whatever the cache holds, however far the watch lags."""
        try:
            if resource := self.cache.get(Key(namespace, name)):
                self._reconciler.reconcile(resource, priority)
        except (Stale, NotFound):
            return
        except ApiError:
            assert "webhook" in self.world.faults
