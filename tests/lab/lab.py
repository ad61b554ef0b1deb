"""Starts the servers together."""

import contextlib
import os
from typing import NamedTuple

from tests.lab import build, parts
from tests.lab.certificates import Certificates
from tests.lab.elasticsearch import Elasticsearch
from tests.lab.kubernetes import Kubernetes
from tests.lab.processes import Sandbox


class Lab(NamedTuple):
    sandbox: Sandbox
    certificates: Certificates
    elasticsearch: Elasticsearch
    kubernetes: Kubernetes


def memory_folder():
    """Returns a folder in memory with plenty of room, or None. Elasticsearch needs less CPU if its index is there."""
    with contextlib.suppress(OSError, AttributeError):
        space = os.statvfs("/dev/shm")
        if space.f_bavail * space.f_frsize > 8 * 2**30 and not space.f_flag & (os.ST_NOEXEC | os.ST_RDONLY):
            return "/dev/shm"
    return None


@contextlib.contextmanager
def running_lab(parent=None, **elasticsearch_options):
    build.ensure(*parts.CORE)
    with Sandbox(parent) as sandbox:
        certificates = Certificates(sandbox.path)
        elasticsearch = Elasticsearch(sandbox, certificates, **elasticsearch_options)
        servers = elasticsearch, Kubernetes(sandbox, certificates, tuned=elasticsearch.tuned)
        for server in servers:
            server.launch()
        for server in servers:
            server.await_start()
        yield Lab(sandbox, certificates, *servers)


@contextlib.contextmanager
def running_elasticsearch():
    """Alone, for long runs of logins."""
    build.ensure("elasticsearch")
    with Sandbox() as sandbox:
        server = Elasticsearch(sandbox, Certificates(sandbox.path), tls=False, tuned=True)
        server.launch()
        server.await_start()
        # While the security index is being made, reads fail. A write waits for it.
        server.put("first", {"enabled": False, "roles": ["none"], "rules": {"field": {"dn": "none"}}})
        server.clear()
        yield server
