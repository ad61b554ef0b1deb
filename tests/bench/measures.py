"""Each measure, taken on the real servers. What is compared is measured in turns, since only ratios carry over."""

import base64
import json
import re
import signal
import sys
import time
from pathlib import Path
from statistics import median

import requests

from rolemapper.cli.output import to_yaml
from tests.bench.floor import Floor, in_parallel
from tests.command import rolemapper
from tests.lab.processes import eventually
from tests.lab.resources import API, MERGE, Handle, manifest

INSTALLED = (str(Path(sys.executable).with_name("rolemapper")), "run")
SWEEP_SECONDS = 30
ROLES = 50


def spec(index):
    rules = {
        "all": [{"field": {"realm.name": "saml1"}}, {"field": {"groups": [f"team-{index}", f"cn=team-{index},dc=com"]}}]
    }
    return {"roles": [f"role-{index % ROLES}", "viewer"], "rules": rules}


def timed(work):
    began = time.monotonic()
    work()
    return time.monotonic() - began


def process_status(operator, key):
    return int(re.search(rf"{key}:\s*(\d+)", Path(f"/proc/{operator.process.pid}/status").read_text())[1])


def memory(operator, key="VmHWM"):
    """In MiB: the peak, or with VmRSS, the present."""
    return process_status(operator, key) / 1024


class Bench:
    def __init__(self, scene):
        self.scene, self.kubernetes, self.elasticsearch = scene, scene.kubernetes, scene.elasticsearch
        self.floor, self.collection = Floor(scene), f"{API}/namespaces/{scene.home}/rolemappings"
        self.operator = None
        for number in range(ROLES):
            self.elasticsearch.json("PUT", f"/_security/role/role-{number}", {})

    def launch(self, **variables):
        operator = self.scene.new_operator(sweep=SWEEP_SECONDS, **{"ROLEMAPPER_LEADER_ELECT": "true"} | variables)
        operator.command = INSTALLED
        return operator.launch()

    def stop(self):
        if self.operator:
            assert self.operator.terminate() == 0
            self.operator = None

    def create(self, name, index=0, **more):
        return self.kubernetes.json("POST", self.collection, manifest(name, spec(index) | more))

    def reset(self, size, **more):
        """A backlog of this size, and an empty Elasticsearch. Removing through etcd takes no time."""
        self.stop()
        for prefix in (b"/registry/rolemapper.dev", b"/registry/events"):
            keys = {name: base64.b64encode(prefix + end).decode() for name, end in (("key", b"/"), ("range_end", b"0"))}
            self.kubernetes.session.post(f"{self.kubernetes.etcd_url}/v3/kv/deleterange", json=keys).raise_for_status()
        in_parallel(lambda name: self.elasticsearch.delete(name, "false"), self.elasticsearch.mappings())
        self.elasticsearch.clear()
        self.elasticsearch.as_keeper("POST", "/.security-7/_forcemerge?max_num_segments=1")
        in_parallel(lambda index: self.create(f"m{index}", index, **more), range(size))
        time.sleep(2)

    def drain_by_floor(self, size):
        self.reset(size)
        return size / timed(self.floor.drain)

    def drain_by_operator(self, size, **variables):
        self.reset(size)
        (reads, writes), calls, began = self.elasticsearch.usage(), len(self.scene.api_writes()), time.monotonic()
        self.operator = self.launch(**variables)
        self.await_count("Created", size)
        rate, usage = size / (time.monotonic() - began), self.elasticsearch.usage()
        time.sleep(3)
        made = [call["objectRef"]["resource"] for call in self.scene.api_writes()[calls:]]
        assert len(self.elasticsearch.mappings()) == size
        per_mapping = [usage[1] - writes, usage[0] - reads, made.count("rolemappings"), made.count("events")]
        return {"rate": rate, "calls": [count / size for count in per_mapping]}

    def await_count(self, reason, count, metric="resources"):
        done = 0
        while done < count:
            # Asking costs the operator time, so ask seldom until the end is near.
            time.sleep(min(max((count - done) / 400, 0.03), 5))
            try:
                done = self.operator.metric(metric, reason=reason)
            except requests.ConnectionError:
                assert self.operator.process.poll() is None, self.operator.log

    def await_rest(self):
        """Until the backlog's Events have gone out too."""
        log, size = self.scene.lab.sandbox.path / "audit.log", 0
        while (grown := log.stat().st_size) - size > 10_000:  # More than the Lease's renewals.
            size = grown
            time.sleep(4)

    def seconds_to_ready(self, name):
        """From the answer to the create until a watch shows Ready."""
        # From any version: asked for the latest, a server on etcd 3.4 may give up waiting for its own cache.
        path = f"{self.collection}?watch=true&resourceVersion=0&fieldSelector=metadata.name={name}"
        with self.kubernetes.call("GET", path, stream=True) as watch:
            self.create(name)
            began = time.monotonic()
            for event in map(json.loads, watch.iter_lines(chunk_size=None)):
                assert event["type"] != "ERROR", event["object"]
                if event["object"]["status"].get("result") == "Created":
                    return time.monotonic() - began
        raise AssertionError(name)

    def latency(self, samples=21):
        """Medians, in ms: the operator's, the three calls', and one read's. A person's changes come one at a time."""
        ours, calls, reads = [], [], []
        for turn in range(3):
            for index in range(samples // 3):
                time.sleep(0.8)
                ours.append(self.seconds_to_ready(f"ours-{turn}-{index}"))
            time.sleep(0.5)
            self.operator.process.send_signal(signal.SIGSTOP)  # For less time than its Lease lasts.
            for name in (f"floor-{turn}-{index}" for index in range(samples // 3)):
                self.create(name)
                reads.append(timed(lambda name=name: self.floor.read(name)))
                calls.append(timed(lambda name=name: self.floor.write(name, spec(0))))
                time.sleep(0.4)
            self.operator.process.send_signal(signal.SIGCONT)
            time.sleep(3)
        return [1000 * median(values) for values in (ours, calls, reads)]

    def restart(self):
        self.await_rest()
        size = self.operator.metric("resources")
        self.stop()
        writes, calls, began = self.elasticsearch.writes(), len(self.scene.api_writes()), time.monotonic()
        self.operator = self.launch()
        self.seconds_to_ready("zz-new")
        seconds = time.monotonic() - began
        eventually(
            lambda: self.operator.metric("reconciles_total") > size and not self.operator.metric("queue_depth"), 120
        )
        others = [
            call for call in self.scene.api_writes()[calls:] if not re.search("zz-new|/events", call["requestURI"])
        ]
        return {"seconds": seconds, "writes": self.elasticsearch.writes() - writes - 1 + len(others)}

    def at_rest(self, sweeps=3):
        self.await_rest()
        (reads, writes), calls = self.elasticsearch.usage(), len(self.scene.api_writes())
        cpu = self.operator.metric("process_cpu_seconds_total")
        time.sleep(sweeps * SWEEP_SECONDS)
        cpu, usage = self.operator.metric("process_cpu_seconds_total") - cpu, self.elasticsearch.usage()
        return {
            "cpu": 100 * cpu / (sweeps * SWEEP_SECONDS),
            "listings": (usage[0] - reads) / sweeps,
            "writes": usage[1] - writes + len(self.scene.api_writes()) - calls,
        }

    def churn(self, changes=3600):
        """An hour at one change a second, without the pauses. The resident memory after each quarter."""

        def cycle(index):
            handle = Handle(self.kubernetes, self.scene.home, f"churn-{index}")
            self.create(handle.name, index)
            handle.is_ready()
            self.kubernetes.json("PATCH", handle.path, {"spec": {"name": f"renamed-{index}"}}, headers=MERGE)
            handle.is_ready()
            handle.delete().goes()

        quarter, sizes = changes // 3 // 4, []
        for first in range(0, 4 * quarter, quarter):
            in_parallel(cycle, range(first, first + quarter))
            sizes.append(memory(self.operator, "VmRSS"))
        return sizes

    def hand_over(self, ending):
        """Seconds until the leader has ended, and until the standby leads."""
        leader, self.operator = self.operator, self.launch().await_start()
        time.sleep(3)
        began = time.monotonic()
        leader.process.send_signal(ending)
        ended = timed(leader.process.wait)
        eventually(lambda: self.operator.metric("leader"))
        return ended, time.monotonic() - began

    def commands(self, size):
        """The median seconds that `validate` and `explain` take on a YAML file of this many mappings."""
        file = self.scene.file(
            "input.yaml", "---\n".join(to_yaml(manifest(f"m{index}", spec(index))) for index in range(size))
        )
        user = ("--username", "ana", "--realm", "saml1", "--group", "team-1")

        def run(*arguments):
            assert rolemapper(*arguments, "-f", file).status == 0

        return [
            median(timed(lambda words=words: run(*words)) for _ in range(3))
            for words in (["validate"], ["explain", *user])
        ]
