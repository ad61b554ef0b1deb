"""What people and intruders do during a soak, and the judgement of how it ended."""

import contextlib
from collections import Counter
from urllib.parse import quote

import requests

from tests.lab.processes import eventually
from tests.lab.resources import API, MERGE, READY, check_status, conditions, has_passed, in_seconds, manifest
from tests.specs import users

CHURNING = [f"churning-{index}" for index in range(40)]
# Tampering with a mapping whose resource is leaving would make an orphan, which the operator rightly leaves alone.
# So these are only ever edited, and each meets one kind of tampering.
STEADY = {f"steady-{kind}-{index}": kind for kind in ("edit", "strip", "delete") for index in range(3)}
# These keep their names and routes, so that `Retain` has nothing to give up.
TIMED = [f"timed-{index}" for index in range(12)]
# A fault makes these, and deletes them again.
VISITORS = ["replaced-suspended", "replaced-invalid", "late"]
SHARED_NAMES = [f"Shared {index}" for index in range(8)]
BY_HAND = {"enabled": True, "roles": ["by-hand"], "rules": {"field": {"username": "x"}}, "metadata": {}}
# Between two operations. Beside the bulk, each read takes Elasticsearch 0.4 s, and the usual pace would swamp it.
PAUSE, PAUSE_BESIDE_BULK = 0.025, 0.5
WEIGHTS = {"create": 5, "edit": 5, "rename": 3, "move": 2, "delete": 2, "tamper": 2, "grant": 2, "end": 0.5}
BOTH = {"connectionRef": None, "connectionSelector": {}}
ROUTES = [
    *[{"connectionRef": None, "connectionSelector": None}] * 3,
    *({"connectionRef": {"name": name}, "connectionSelector": None} for name in ("twin", "second")),
    BOTH,
]


class Workload:
    """The workload for RoleMappings. Another kind replaces the attributes, and the methods up to `grant_of`."""

    kind, api = "RoleMapping", "/_security/role_mapping"
    by_hand, weights = BY_HAND, WEIGHTS
    tampered = {"roles": ["superuser"]}  # noqa: RUF012

    def __init__(self, scene, second, random):
        self.scene, self.random, self.counts = scene, random, Counter()
        self.pause = PAUSE
        self.collection = f"{API}/namespaces/{scene.home}/{self.kind.lower()}s"
        # The default connection and `twin` reach one cluster.
        self.servers = {
            None: scene.elasticsearch,
            f"{scene.home}/twin": scene.elasticsearch,
            f"{scene.home}/second": second,
        }
        for server in (scene.elasticsearch, second):
            server.json("POST", f"{self.api}/by-hand", self.by_hand)
        for name in STEADY:
            self.create(name).is_ready(timeout=60)
        self.steady = self.listing(scene.elasticsearch)

    def create(self, name):
        return self.scene.mapping(name)

    def listing(self, server):
        return server.mappings()

    def new_grant(self):
        pick = self.random.choice
        return {"roles": [f"r{pick(range(99))}"], "rules": {"field": {"groups": f"g{pick(range(99))}"}}}

    @staticmethod
    def grant_of(body):
        """What a spec or a stored object grants, in a form that is equal for the two."""
        return body["roles"], body["rules"], body["enabled"]

    def _grant(self):
        return self.new_grant() | {"refresh": self.random.choice([True, True, False, "wait_for"])}

    def _name(self, resource):
        return self.random.choice(
            [*[f"{resource}/{index}" for index in range(3)], self.random.choice([*SHARED_NAMES, "by-hand"])]
        )

    def step(self):
        """Counts only what a server accepted."""
        [kind] = self.random.choices(list(self.weights), list(self.weights.values()))
        resource = self.random.choice([*CHURNING, *STEADY] if kind == "edit" else CHURNING)
        call, path = self.scene.kubernetes.call, f"{self.collection}/{resource}"
        changes = {"edit": self._grant(), "rename": {"name": self._name(resource)}, "move": self.random.choice(ROUTES)}
        with contextlib.suppress(requests.RequestException):
            if kind == "create":
                spec = changes["edit"] | changes["rename"] | changes["move"]
                answer = call("POST", self.collection, manifest(resource, spec, self.kind))
            elif kind == "delete":
                answer = call("DELETE", path)
            elif kind in ("grant", "end"):
                answer = self._time(kind, self.random.choice(TIMED))
            elif kind == "tamper":
                answer = self._tamper(self.random.choice(list(STEADY)))
            else:
                answer = call("PATCH", path, {"spec": changes[kind]}, headers=MERGE)
            self.counts[kind] += answer.ok

    def _time(self, kind, resource):
        """Makes, extends, cuts short or deletes an expiring grant. What is held back always ends within the run."""
        pick, path = self.random.choice, f"{self.collection}/{resource}"
        if kind == "end" and pick([True, False]):
            return self.scene.kubernetes.call("DELETE", path)
        seconds = -1 if kind == "end" else pick([0.3, 1, 2, 4, 7200])
        spec = {
            "roles": ["viewer"],
            "rules": users(*self.random.sample(["ana", "ben", "cy"], 2)),
            "expiresAt": in_seconds(seconds),
            "endSessions": pick([True, False]),
            **(pick([{}, {"suspend": True}, {"deletionPolicy": "Retain"}]) if seconds < 10 else {}),
            **{key: value for key, value in ROUTES[TIMED.index(resource) % len(ROUTES)].items() if value is not None},
        }
        headers = {"Content-Type": "application/apply-patch+yaml"}
        return self.scene.kubernetes.call(
            "PATCH", f"{path}?fieldManager=soak", manifest(resource, spec), headers=headers
        )

    def _tamper(self, name):
        change = {"edit": self.tampered, "strip": {"metadata": {}}}.get(STEADY[name])
        body = change and self.steady[name] | change
        return self.scene.elasticsearch.call("POST" if body else "DELETE", f"{self.api}/{name}", body)

    def resources(self):
        return self.scene.kubernetes.json("GET", self.collection)["items"]

    @staticmethod
    def names():
        return [
            *STEADY,
            *TIMED,
            *SHARED_NAMES,
            *VISITORS,
            *(f"{resource}/{index}" for resource in CHURNING for index in range(3)),
        ]

    def stored(self, server):
        """By name, since listing foreign bulk takes Elasticsearch seconds."""
        answer = server.call("GET", f"{self.api}/{quote(','.join(self.names()), safe=',')}")
        assert answer.status_code in (200, 404), answer.text
        return answer.json()

    def race_a_stranger(self):
        """Each name is written by hand just before a resource asks for it."""
        server, handles = self.scene.elasticsearch, []
        for name in (f"stranger-{index}" for index in range(5)):
            server.put(name, BY_HAND)
            handles.append(self.scene.mapping(name))
        for handle in handles:
            eventually(lambda handle=handle: handle.status.get("result") or "Conflict" in str(handle.status), 60)
            handle.delete()
        for handle in handles:
            handle.goes(60)
            assert server.mappings().get(handle.name) == BY_HAND, f"a stranger's mapping was touched: {handle.name}"
            server.delete(handle.name)

    @contextlib.contextmanager
    def foreign_bulk(self):
        """35 MB of mappings that are not ours."""
        server, names = self.scene.elasticsearch, [f"bulk-{index}" for index in range(35)]
        self.pause = PAUSE_BESIDE_BULK
        for name in names:
            server.put(name, BY_HAND | {"metadata": {"padding": "x" * 1_000_000}}, refresh="false")
        yield
        for name in names:
            server.delete(name)
        self.pause = PAUSE

    def judge(self):
        """Fails unless each cluster holds exactly what the resources say, and every status is true."""
        stored = {server: self.listing(server) for server in self.servers.values()}
        accounted = {server: {"by-hand"} for server in stored}
        for found in stored.values():
            assert found.get("by-hand") == self.steady["by-hand"], f"an unmanaged {self.kind} was touched"
        for body in self.resources():
            metadata, status = body["metadata"], body["status"]
            assert "deletionTimestamp" not in metadata, f"a finalizer is stuck: {body}"
            assert status["observedGeneration"] == metadata["generation"], f"a status lags: {body}"
            if "expiresAt" in body["spec"] and has_passed(body["spec"]["expiresAt"]):
                assert check_status(body)["reason"] == "Expired", f"a grant has not ended: {body}"
                continue
            assert check_status(body)["reason"] in (*READY, "Conflict"), f"a failure lasts: {body}"
            wanted = self.wanted(body)
            targets = {(target.get("connection"), target["name"]): target for target in status["targets"]}
            assert wanted <= targets.keys(), f"a target is missing: {body}"
            assert conditions(body)["Ready"]["status"] == "False" or wanted == targets.keys(), (
                f"a target is extra: {body}"
            )
            for place, target in targets.items():
                server = self.servers[place[0]]
                self._judge_target(body, target, stored[server].get(place[1]), place in wanted)
                accounted[server] |= {place[1]} if target["owned"] else set()
        for server, mappings in stored.items():
            leaked = {name: mappings[name] for name in mappings.keys() - accounted[server]}
            assert not leaked, f"{self.kind}s have leaked: {leaked}"
        return True

    def wanted(self, body):
        spec = body["spec"]
        names = ["twin", "second"] if "connectionSelector" in spec else [spec.get("connectionRef", {}).get("name")]
        return {(name and f"{self.scene.home}/{name}", spec.get("name", body["metadata"]["name"])) for name in names}

    def _judge_target(self, body, target, stored, wanted):
        holder = (stored or {}).get("metadata", {}).get("rolemapper", {}).get("name")
        about = f"{target} of {body['metadata']['name']}, {body['spec']}; stored: {stored}"
        assert target["owned"] == (holder == body["metadata"]["name"]), f"a status is wrong about ownership: {about}"
        if target["reason"] in READY:
            assert self.grant_of(stored) == self.grant_of(body["spec"]), f"a grant is wrong: {about}"
            marker = stored["metadata"]["rolemapper"]
            assert marker.get("expiresAt") == body["spec"].get("expiresAt"), f"a time is wrong: {about}"
            assert "sessionsToEnd" not in marker, f"sessions are left to end: {about}"
        elif wanted:
            assert target["reason"] == "Conflict", f"no conflict: {about}"
            assert stored, f"no conflict: {about}"
            assert target["owned"] is False, f"no conflict: {about}"
