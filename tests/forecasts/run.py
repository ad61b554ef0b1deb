"""Applies the scenarios' commits through the real operator, and records who really gets which role after each."""

import random
import sys
from typing import NamedTuple

from tests.forecasts.scenarios import DAY, GROUPS, TOMORROW, Scenario
from tests.lab.processes import eventually
from tests.lab.resources import API, Handle

# Runs the operator with its clock set to the day after tomorrow.
LATER = f"import time; now = time.time; time.time = lambda: now() + {2 * DAY}; import rolemapper.__main__"


class Snapshot(NamedTuple):
    """The real system at one moment. `roles` is keyed by server and group, and `stored` by server."""

    roles: dict
    stored: list
    resources: list


class History(NamedTuple):
    scenarios: list
    before: Snapshot
    after: Snapshot
    later: Snapshot

    def before_roles_later(self, server, group):
        """The roles that would be left after tomorrow without the last commit. Only these come from no real login."""
        ending = {item["metadata"]["name"] for item in self.before.resources if item["spec"].get("expiresAt")}
        roles = set()
        for stored in self.before.stored[server].values():
            marker, groups = stored["metadata"]["rolemapper"], stored["rules"]["field"]["groups"]
            if group in groups and marker["name"] not in ending and marker.get("expiresAt") != TOMORROW:
                roles.update(stored["roles"])
        return roles


def play(scene, second, seed, count):
    servers, chooser, team = [scene.elasticsearch, second], random.Random(seed), scene.namespace()
    scene.login_secret()
    login = {
        "auth": {"username": scene.elasticsearch.user, "passwordSecretRef": {"name": "login", "key": "password"}},
        "tls": {"caSecretRef": {"name": "login", "key": "ca.crt"}},
    }
    specs = [login | {"urls": [server.url]} for server in servers]
    scenarios = [Scenario(f"s{index}", chooser, scene.home, team, specs) for index in range(count)]
    operator, applied, snapshots = scene.operator(sweep=1.5), [], []
    for commit in range(3):
        manifests = [item for scenario in scenarios for item in scenario.commits[commit]]
        _apply(scene, chooser, applied, manifests)
        applied = manifests
        snapshots.append(_settled(scene, operator, servers, manifests))
    operator.command = (sys.executable, "-c", LATER, "run")
    operator.restart()
    return History(scenarios, *snapshots[1:], _settled(scene, operator, servers, applied))


def _handle(scene, item):
    return Handle(scene.kubernetes, item["metadata"]["namespace"], item["metadata"]["name"], item["kind"])


def _apply(scene, chooser, old, new):
    """Applies and prunes in a random order, since GitOps tools promise none."""
    kept = {_handle(scene, item).path for item in new}
    steps = [item for item in new if item not in old] + [item for item in old if _handle(scene, item).path not in kept]
    chooser.shuffle(steps)
    for item in steps:
        if (handle := _handle(scene, item)).path in kept:
            handle.apply(item["spec"], labels=item["metadata"].get("labels", {}))
        else:
            handle.delete()


def _settled(scene, operator, servers, manifests):
    def listings():
        samples = (item for item in operator.samples() if item.name == "rolemapper_elasticsearch_requests_total")
        return {item.labels["connection"]: item.value for item in samples if item.labels["operation"] == "list"}

    def is_observed():
        kinds = ("rolemappings", "elasticsearchconnections")
        items = [item for kind in kinds for item in scene.kubernetes.json("GET", f"{API}/{kind}")["items"]]
        assert len(items) == len(manifests), "a deleted resource is still there"
        return all(item["status"]["observedGeneration"] == item["metadata"]["generation"] for item in items)

    def is_at_rest():
        writes, listed = [server.writes() for server in servers], listings()
        eventually(lambda: all(count >= listed.get(name, 0) + 2 for name, count in listings().items()), 60)
        eventually(lambda: operator.metric("queue_depth") == 0, 60)
        return writes == [server.writes() for server in servers]

    eventually(is_observed, 120)
    eventually(is_at_rest, 120)
    roles = {
        (index, group): server.login("someone", groups=[group])
        for index, server in enumerate(servers)
        for group in GROUPS
    }
    resources = scene.kubernetes.json("GET", f"{API}/rolemappings")["items"]
    return Snapshot(roles, [server.mappings() for server in servers], resources)
