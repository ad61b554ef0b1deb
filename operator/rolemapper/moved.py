"""Keeps every released class and function importable from its old path. Nothing is loaded until one is asked for."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old module leads to the one that holds its names now. A name that went another way has a line of its own.
MOVED = {
    "cli.main": "cli.app",
    "connections.pool": "workqueue.scheduler",
    "connections.pool:Pool": "workqueue.scheduler:Scheduler",
    "elasticsearch.endpoint:is_loopback": "models.addresses:is_loopback",
    "elasticsearch.tls": "tls",
    "models.names:Place": "models.names:TargetKey",
    "policy.ownership:decide": "policy.ownership:decide_ownership",
    "reconcile": "controllers",
    "reconcile.attempt": "controllers.rolemapping.attempt",
    "reconcile.backoff": "connections.backoff",
    "reconcile.cache": "kube.cache",
    "reconcile.cleanup": "controllers.rolemapping.remove",
    "reconcile.cleanup:Cleanup": "controllers.rolemapping.remove:Remove",
    "reconcile.connection": "connections.connection",
    "reconcile.connections": "connections.registry",
    "reconcile.connections:Connections": "connections.registry:Registry",
    "reconcile.context": "controllers.context",
    "reconcile.converge": "controllers.rolemapping.write",
    "reconcile.converge:Convergence": "controllers.rolemapping.write:Write",
    "reconcile.decide": "policy.ownership",
    "reconcile.fanout": "controllers.rolemapping.fanout",
    "reconcile.fanout:visit_all": "controllers.rolemapping.fanout:run_all",
    "reconcile.gate": "policy.tenancy",
    "reconcile.gate:Gate": "policy.tenancy:Tenancy",
    "reconcile.inventory": "policy.inventory",
    "reconcile.journal": "telemetry.audit",
    "reconcile.journal:Journal": "telemetry.audit:AuditTrail",
    "reconcile.memory": "controllers.rolemapping.carryover",
    "reconcile.memory:Memory": "controllers.rolemapping.carryover:Carryover",
    "reconcile.metrics": "telemetry.metrics",
    "reconcile.reconciler": "controllers.rolemapping.reconciler",
    "reconcile.report": "controllers.rolemapping.status",
    "reconcile.report:Receipt": "controllers.rolemapping.status:LastWrite",
    "reconcile.report:conditions": "controllers.conditions:conditions",
    "reconcile.rivals": "controllers.conflicts",
    "reconcile.store": "connections.store",
    "reconcile.store:recently": "connections.calls:recently",
    "reconcile.sweep": "controllers.connection.sweep",
    "reconcile.upkeep": "controllers.connection.status",
    "reconcile.upkeep:Upkeep": "controllers.connection.status:StatusKeeper",
    "reconcile.urgency": "controllers.priority",
    "reconcile.urgency:Urgency": "controllers.priority:Priority",
    "reconcile.urgency:urgency_of": "controllers.priority:priority_of",
    "reconcile.view": "connections.view",
    "reconcile.visit": "controllers.rolemapping.target",
    "reconcile.visit:Visit": "controllers.rolemapping.target:TargetTask",
    "runtime.census": "runtime.resync",
    "runtime.census:Census": "runtime.resync:Resync",
    "runtime.logs": "telemetry.logs",
    "runtime.memory": "runtime.heap",
    "runtime.queue": "workqueue.scheduler",
    "runtime.queue:Narrow": "workqueue.jobs:Partition",
    "runtime.queue:Timers": "workqueue.scheduler:Scheduler",
    "runtime.queue:WorkQueue": "workqueue.scheduler:Scheduler",
    "runtime.threads": "workqueue.threads",
    "runtime.watch:watch_forever": "runtime.watch:Watch",
}


def serve_old_names(module_name: str) -> None:
    """A module that has kept its path, but not all of its names, calls this."""
    path = module_name.removeprefix("rolemapper.")

    def successor(name: str) -> object:
        if moved := MOVED.get(f"{path}:{name}"):
            module, _, name = moved.partition(":")
        elif name.startswith("__") or not (module := MOVED.get(path, "")):
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        return getattr(import_module(f"rolemapper.{module}"), name)

    vars(sys.modules[module_name])["__getattr__"] = successor


class OldModules:
    """The last finder on `sys.meta_path`, and so asked only about modules that do not exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "rolemapper" or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package="." not in old)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        serve_old_names(module.__name__)
