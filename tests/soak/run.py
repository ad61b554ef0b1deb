"""Two replicas behind proxies, a workload in one thread, faults in another, and a watchdog in a third."""

import json
import random
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, takewhile

import requests

from tests.lab import faults as proxy_faults
from tests.lab.processes import eventually
from tests.soak.deadlines import Deadlines
from tests.soak.neighbours import Neighbours
from tests.soak.roles import RoleWorkload
from tests.soak.workload import Workload

SWEEP_SECONDS = 2
REVOCATION_SECONDS, LEADER_SECONDS = 2 * SWEEP_SECONDS + 10, 20

# How often each comes, against the others. Through these the deadlines' clocks run on.
HINDRANCES = {
    "cut the watches": 10,
    "end the watches with errors": 4,
    "mute the watches": 1,
    "delete the Lease": 2,
    "store foreign bulk": 1,
    "race a stranger": 4,
    "replace held-back resources": 2,
    "carry out a write late": 2,
    "annotate constantly": 1,
    "fail the Secrets": 1,
    "block a namespace": 1,
    "apply costly specs": 1,
}
OUTAGES = {
    "drop Elasticsearch's answers": 10,
    "drop the API server's answers": 10,
    "refuse connections": 6,
    "terminate the leader": 3,
    "kill the leader": 2,
    "restart the API server": 1,
    "restart Elasticsearch": 1,
}
FAULTS = HINDRANCES | OUTAGES

# Ways to break the operator on purpose, to show that the soak can fail.
SABOTAGE = {
    "no-delete": "from rolemapper.elasticsearch.client import Client; Client.delete = lambda *_: True",
    "no-note": "from rolemapper.engine.reconcile.writer import ResourceWriter as W; W.is_recorded = lambda *_: True",
    "no-ownership": "from rolemapper.policy.ownership import Claim; Claim.owns = lambda _, stored: bool(stored)",
    "no-drift": "from rolemapper.engine.core import Engine; Engine.enqueue_drifted = lambda *_: None",
    "no-resync": "from rolemapper.runtime.informer.resync import Resync; Resync._compare = lambda *_: False",
}


class Soak:
    def __init__(self, scene, second, seed, sabotage=None, slack=1, fault_seconds=REVOCATION_SECONDS + 6):
        """`slack` multiplies the deadlines, for a machine that is shared with other tests.

        A lasting fault goes on for `fault_seconds`, which by default is longer than a revocation may take.
        """
        self.fault_seconds = fault_seconds
        self.scene, self.random, self.faults = scene, random.Random(seed), Counter()
        self.api, self.proxies = scene.proxy(scene.kubernetes.url), [scene.proxy(), scene.proxy(second.url)]
        self.neighbours = Neighbours(scene, REVOCATION_SECONDS * slack, fault_seconds)
        variables = {
            "KUBECONFIG": scene.kubeconfig(self.api.url),
            "ROLEMAPPER_LEADER_ELECT": "true",
            "ROLEMAPPER_TENANTS": json.dumps([{"namespaces": [self.neighbours.team], "roles": ["viewer"]}]),
        }
        self.replicas = [scene.new_operator(self.proxies[0].url, sweep=SWEEP_SECONDS, **variables) for _ in range(2)]
        for replica in self.replicas:
            if sabotage:
                replica.command = (sys.executable, "-c", f"{SABOTAGE[sabotage]}; import rolemapper.__main__", "run")
            replica.launch()
        for name, proxy in zip(("twin", "second"), self.proxies, strict=True):
            scene.connection(name, proxy.url)
        self.workload = Workload(scene, second, random.Random(seed))
        self.workloads = [self.workload, RoleWorkload(scene, second, random.Random(seed + 1))]
        self.deadlines = Deadlines(self.workloads, self.replicas, REVOCATION_SECONDS * slack, LEADER_SECONDS * slack)

    def run(self, operations, faults, patience=90, least_pause=0):
        """At least that many operations, for as long as the faults last. Then it waits for the right state."""
        calm, over = threading.Event(), threading.Event()

        def work():
            for workload in cycle([self.workload, *self.workloads]):  # Two thirds of the changes are to mappings.
                if over.is_set() or (calm.is_set() and self.counts().total() >= operations):
                    break
                workload.step()
                time.sleep(max(self.workload.pause, least_pause))

        def keep_watch():
            try:
                pause = 0.5
                while not over.wait(pause):
                    began = time.monotonic()
                    self.deadlines.check()
                    pause = min(max(0.5, time.monotonic() - began), 2)  # Its listings load the servers too.
            finally:
                over.set()

        with ThreadPoolExecutor(2) as pool:
            working, watching = pool.submit(work), pool.submit(keep_watch)
            try:
                for fault in takewhile(lambda _: not over.is_set(), faults):
                    self._inflict(fault)
                    self.faults[fault] += 1
                    time.sleep(self.random.uniform(0.5, 2))
                calm.set()
                working.result()
            finally:
                over.set()
                watching.result()
        eventually(self._holds_still, patience)
        for replica in self.replicas:
            assert "unexpectedly" not in replica.log, replica.log[replica.log.find("unexpectedly") - 200 :][:3000]

    def counts(self):
        """How many operations of each sort the servers have accepted."""
        return sum((workload.counts for workload in self.workloads), Counter())

    def judge(self):
        return all(workload.judge() for workload in self.workloads)

    def _holds_still(self):
        """Right, and at rest: still right, with nothing written, two sweeps later."""

        def writes():
            return [(server.writes(), server.role_writes()) for server in set(self.workload.servers.values())]

        self.judge()
        before = writes()
        self.scene.await_sweeps(self._leader())
        assert writes() == before, "the writes never end"
        return self.judge()

    def _leader(self):
        def leads(replica):
            assert replica.process.poll() is None, f"a replica has died: {replica.log[-2000:]}"
            try:
                return replica.metric("leader")
            except requests.ConnectionError:
                return False

        return eventually(lambda: next(filter(leads, self.replicas), None), 60)

    def _inflict(self, fault):
        leader = self._leader()
        if fault in HINDRANCES:
            self._hinder(fault)
        else:
            with self.deadlines.outage():
                self._interrupt(fault, leader)

    def _hinder(self, fault):
        if fault == "cut the watches":
            self._for_a_moment(self.api, lambda call: call.drop() if call.is_watch else call.forward(), cut=True)
        elif fault == "end the watches with errors":
            self._for_a_moment(self.api, proxy_faults.fail_watches, cut=True, seconds=self.random.uniform(2, 6))
        elif fault == "mute the watches":
            self._for_a_moment(self.api, proxy_faults.mute_watches, cut=True, seconds=self.fault_seconds)
        elif fault == "fail the Secrets":  # A leader that has never read them can do nothing, and says so.
            eventually(lambda: self._leader().metric("connection_up") == len(self.workload.servers), 60)
            eventually(lambda: self._leader().metric("role_connection_up") == len(self.workload.servers), 60)
            self._for_a_moment(self.api, proxy_faults.fail_secrets, seconds=self.fault_seconds)
        elif fault == "delete the Lease":
            kubernetes, path = self.scene.kubernetes, f"{self.scene.leases}/rolemapper"
            kubernetes.json("DELETE", path)
            if self.random.random() < 0.5:  # As a GitOps tool might. A replica may get there first.
                kubernetes.call("POST", self.scene.leases, {"metadata": {"name": "rolemapper"}})
            eventually(
                lambda: kubernetes.call("GET", path).json().get("spec", {}).get("holderIdentity"),
                self.deadlines.leader_seconds,
            )
        elif fault == "store foreign bulk":
            with self.workload.foreign_bulk():
                time.sleep(min(REVOCATION_SECONDS, self.fault_seconds))
        else:
            {
                "race a stranger": self.workload.race_a_stranger,
                "replace held-back resources": self.neighbours.replace_held_back,
                "carry out a write late": lambda: self.neighbours.write_late(self.proxies[0]),
                "annotate constantly": self.neighbours.annotate_constantly,
                "block a namespace": self.neighbours.block_a_namespace,
                "apply costly specs": self.neighbours.apply_costly_specs,
            }[fault]()

    def _interrupt(self, fault, leader):
        proxy = self.random.choice(self.proxies)
        if fault.startswith("drop"):
            self._for_a_moment(self.api if "API" in fault else proxy, _drop_answers_to_writes)
        elif fault == "refuse connections":
            proxy.stop()
            time.sleep(self.random.uniform(0.5, 2))
            proxy.start()
        elif fault == "terminate the leader":
            assert leader.terminate() == 0
            leader.restart()
        elif fault == "kill the leader":
            leader.restart()
        else:
            server = self.scene.kubernetes if "API" in fault else self.scene.elasticsearch
            server.stop()
            server.launch()
            server.await_start()

    def _for_a_moment(self, proxy, fault, cut=False, seconds=None):
        proxy.fault = fault
        if cut:
            proxy.cut()
        time.sleep(seconds or self.random.uniform(0.5, 2))
        proxy.fault = None
        proxy.calls.clear()


def _drop_answers_to_writes(call):
    if call.method == "GET" or "_has_privileges" in call.path:
        return call.forward()
    call.deliver()
    return call.drop()


def schedule(seed, count):
    """Each kind at least once, if there is room."""
    chooser = random.Random(seed)
    faults = [*FAULTS, *chooser.choices(list(FAULTS), list(FAULTS.values()), k=max(count - len(FAULTS), 0))][:count]
    chooser.shuffle(faults)
    return faults
