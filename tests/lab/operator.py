"""The real `rolemapper run`, as a process of its own."""

import json
import os
import signal
from itertools import count

import requests
from prometheus_client.parser import text_string_to_metric_families

from tests.lab.forked import Forked
from tests.lab.processes import free_port

# Leader election in 40% of the real time. A leader still survives a stall of three seconds on a loaded machine.
FAST_ELECTION = {
    "lease_renew_deadline": 4,
    "lease_probation": 5,
    "lease_duration": 6,
    "lease_renew_interval": 0.3,
    "lease_retry_interval": 0.2,
}
# Shorter pauses after a failed watch or listing. None of these is a safety margin.
FAST_RETRIES = {
    "watch_retry_interval": 0.3,
    "watch_first_backoff": 0.05,
    "watch_longest_backoff": 0.2,
    "resync_retry_interval": 0.3,
}

_numbers = count()


def clean_environment(**variables):
    """Nothing of the developer's own kubeconfig, proxies or ELASTICSEARCH_* may reach a test's process."""
    kept = {name: os.environ[name] for name in ("PATH", "LANG", "TMPDIR", "PYTHONPATH") if name in os.environ}
    isolated = {"HOME": "/nonexistent", "KUBECONFIG": "/nonexistent/kubeconfig"}
    return kept | isolated | {name: str(value) for name, value in variables.items() if value is not None}


class Operator:
    def __init__(self, sandbox, variables, command=None):
        """With no command, it is forked from a process that has done the imports.

        `variables` may hold `timings`, a dict of the fields of `Timings` to replace. It needs the forked operator.
        """
        self.sandbox, self.command, self.name = sandbox, command, f"operator-{next(_numbers)}"
        defaults = {"ROLEMAPPER_LISTEN": f"127.0.0.1:{free_port()}", "ROLEMAPPER_LOG_FORMAT": "json"}
        self.variables = defaults | variables
        self.timings = self.variables.pop("timings", None)
        self.session = requests.Session()
        self.session.trust_env = False

    def launch(self, **changes):
        self.timings = changes.pop("timings", self.timings)
        self.variables |= changes
        environment = clean_environment(**self.variables)
        if self.command:
            assert not self.timings, "only a forked operator takes timings"
            self.process = self.sandbox.spawn(self.name, self.command, env=environment)
        else:
            self.process = self.sandbox.adopt(Forked(environment, self.sandbox.path / f"{self.name}.log", self.timings))
        return self

    def await_start(self):
        self.sandbox.await_start(self.name, self.process, lambda: self.get("/readyz").ok, timeout=60)
        return self

    def start(self, **changes):
        return self.launch(**changes).await_start()

    def restart(self, **changes):
        self.kill()
        return self.start(**changes)

    def kill(self):
        self.sandbox.kill(self.process)

    def terminate(self):
        """Its exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(30)

    def get(self, path):
        port = self.variables["ROLEMAPPER_LISTEN"].rpartition(":")[2]
        return self.session.get(f"http://127.0.0.1:{port}{path}", timeout=10)

    def samples(self):
        return [
            sample for family in text_string_to_metric_families(self.get("/metrics").text) for sample in family.samples
        ]

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        name = name if name.startswith("process_") else f"rolemapper_{name}"
        return sum(item.value for item in self.samples() if item.name == name and labels.items() <= item.labels.items())

    @property
    def log(self):
        return self.sandbox.log(self.name)

    def records(self):
        return [json.loads(line) for line in self.log.splitlines(keepends=True) if line.endswith("}\n")]

    def audit(self):
        return [record for record in self.records() if record["logger"] == "rolemapper.audit"]
