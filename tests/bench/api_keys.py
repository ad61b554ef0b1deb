"""What `audit` costs among many real API keys, and whether it sees each of them once."""

import json
import os
import subprocess
import sys
import time
from typing import NamedTuple

from tests.bench.floor import in_parallel
from tests.lab.elasticsearch import login_headers
from tests.lab.operator import clean_environment

KEYS_FOR_USER = 10
ROLES = ["editor", "monitoring_user", "key-maker"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


def _make_keys(server, size):
    """Returns the ids. Every key has outlived its owner's access, so the audit must name each one."""
    ids = []

    def make(user):
        headers = login_headers(f"user{user}", "saml1", {})
        for _ in range(KEYS_FOR_USER):
            made = server.json("POST", "/_security/api_key?refresh=false", {"name": "key"}, auth=None, headers=headers)
            ids.append(made["id"])

    server.json("PUT", "/_security/role/key-maker", {"cluster": ["manage_own_api_key"]})
    server.put("key-makers", {"enabled": True, "roles": ROLES, "rules": {"field": {"realm.name": "saml1"}}})
    in_parallel(make, range(size // KEYS_FOR_USER))
    server.delete("key-makers")
    return ids


def measure(scene, size):
    server = scene.elasticsearch
    ids = _make_keys(server, size)
    server.json("PUT", "/_security/role/auditor", {"cluster": ["read_security"]})
    with server.native_user("auditor", "auditor") as login:
        environment, began = clean_environment(**scene.connection_variables() | login), time.monotonic()
        command = [sys.executable, "-m", "rolemapper", "audit", "-o", "json"]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - began
    assert status == 0
    reported = [item["name"] for item in json.loads(output)["findings"] if item["code"] == "outlived-api-key"]
    assert sorted(reported) == sorted(ids)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
