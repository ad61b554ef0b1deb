import base64
import re
import subprocess
import sys

import pytest
import yaml
from lupa.lua51 import LuaRuntime

from tests.lab import build, parts
from tests.lab.processes import eventually
from tests.lab.scene import ROOT


def test_the_metrics_count_what_happened_and_do_not_grow_with_resources(scene):
    scene.by_hand("by-hand")
    operator = scene.operator(sweep=0.3)
    scene.mapping("invalid", name="a,b").becomes("Invalid")
    scene.role().is_ready()

    def series_with(names):
        for name in names:
            scene.mapping(name).is_ready()
        scene.await_sweeps(operator)
        return {
            (item.name, *item.labels.items())
            for item in operator.samples()
            if "reconciles" not in item.name and "request" not in item.name
        }

    assert series_with(["first"]) == series_with([f"m{index}" for index in range(10)])
    assert "m1" not in operator.get("/metrics").text
    assert operator.metric("resources", reason="Created") == 11
    assert operator.metric("resources", reason="Invalid") == 1
    assert [operator.metric("mappings", state=state) for state in ("managed", "unmanaged", "orphaned")] == [11, 1, 0]
    assert operator.metric("elasticsearch_requests_total", operation="write", outcome="ok") == 11
    assert operator.metric("reconcile_duration_seconds_count") >= 12
    assert operator.metric("leader") == 1

    text = operator.get("/metrics").text
    build.ensure("promtool")
    checked = subprocess.run([parts.locate("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    served = {item.name for item in operator.samples()}
    for path in ("charts/rolemapper/files/alerts.yaml", "charts/rolemapper/files/dashboard.yaml"):
        named = set(re.findall(r"\b(?:rolemapper|process)_\w+", (ROOT / path).read_text()))
        assert named
        assert named <= served, path
    documented = set(re.findall(r"`(rolemapper_\w+)", (ROOT / "docs/reference/metrics.md").read_text()))
    assert documented == {re.sub("_(bucket|count|sum)$", "", name) for name in served if name.startswith("rolemapper_")}


BREAK = """
import {module}
def broken(*_):
    raise MemoryError
{module}.{function} = broken
import rolemapper.__main__
"""
THREADS = {
    "leadership": ("rolemapper.kube.lease", "Lease.acquire"),
    "resync": ("rolemapper.runtime.informer.resync", "Resync.wait"),
    "watch": ("rolemapper.runtime.informer.watch", "Watch._run_once"),
    "worker": ("rolemapper.runtime.workers", "Workers._work"),
    "events": ("rolemapper.kube.events", "Events._send"),
    "expiries": ("rolemapper.kinds.rolemapping.expiry.timers", "ExpiryTimers.tick"),
    "timers": ("rolemapper.workqueue.scheduler", "Scheduler.run_timers"),
}


@pytest.mark.parametrize(
    ("thread", "broken"), [*THREADS.items(), ("worker", ("rolemapper.runtime.sweepers", "Sweepers._round"))]
)
def test_a_thread_that_dies_fails_healthz_by_name(scene, thread, broken):
    operator, (module, function) = scene.new_operator(ROLEMAPPER_LEADER_ELECT="true"), broken
    operator.command = (sys.executable, "-c", BREAK.format(module=module, function=function), "run")
    scene.mapping()
    operator.launch()
    eventually(lambda: f"The {thread} thread has died" in operator.log and "MemoryError" in operator.log)
    answer = operator.get("/healthz")
    assert answer.status_code == 503
    assert answer.text == f"The {thread} thread has died.\n"


def test_events_that_are_refused_are_reported_once_and_hold_nothing_up(scene):
    api = scene.proxy(scene.kubernetes.url)
    api.fault = lambda call: call.answer(403, b'{"message": "no"}') if "/events" in call.path else call.forward()
    operator = scene.operator(KUBECONFIG=scene.kubeconfig(api.url))
    for name in "abc":
        scene.mapping(name).is_ready()
    eventually(lambda: sum("/events" in call.path for call in api.calls) == 3)
    assert operator.log.count("Events are being dropped") == 1


def test_a_lasting_failure_makes_one_event_and_a_repeated_one_is_counted(scene):
    scene.by_hand("taken")
    operator, taken, readers = scene.operator(sweep=0.3), scene.mapping("taken"), scene.mapping()
    readers.is_ready()
    for repeats in (1, 2):
        scene.elasticsearch.delete("readers")
        eventually(lambda repeats=repeats: readers.event("DriftRepaired")["count"] == repeats)
    scene.await_sweeps(operator)
    assert [(event["type"], event["reason"], event["count"]) for event in taken.events()] == [
        ("Warning", "Conflict", 1)
    ]
    assert sorted(event["reason"] for event in readers.events()) == ["Created", "DriftRepaired"]


def test_each_write_and_delete_is_one_audit_line_at_any_level(scene):
    operator, readers = scene.operator(ROLEMAPPER_LOG_LEVEL="error"), scene.mapping()
    readers.is_ready()
    readers.edit(roles=["editor"]).is_ready()
    readers.edit(name="new").is_ready()
    readers.delete().goes()
    keys = ("action", "mapping", "cause", "roles_before", "roles_after")
    assert [tuple(line[key] for key in keys) for line in operator.records()] == [
        ("write", "readers", "new", [], ["viewer"]),
        ("write", "readers", "edited", ["viewer"], ["editor"]),
        ("write", "new", "new", [], ["editor"]),
        ("delete", "readers", "renamed", ["editor"], []),
        ("delete", "new", "deleted", ["editor"], []),
    ]
    assert {(line["resource"], line["connection"]) for line in operator.audit()} == {(readers.key, "default")}


def test_no_secret_is_logged_at_debug_and_no_text_can_forge_a_line(scene, elasticsearch):
    operator = scene.operator(ROLEMAPPER_LOG_LEVEL="debug", ROLEMAPPER_LOG_FORMAT="text")
    forgery = "x\nFORGED\r\x1b[2J\u2028FORGED"
    scene.connection().becomes("Connected")
    scene.mapping(name=forgery, roles=[forgery], connectionRef={"name": "logs"}).is_ready()
    scene.mapping("bad", rules={"field": {forgery: f"/({forgery}/"}}).becomes("Rejected")
    eventually(lambda: "Rejected" in operator.log)
    for line in operator.log.splitlines():
        assert re.match(r"\d{4}-\d\d-\d\dT", line)
        assert line.isprintable()
    password = elasticsearch.password.encode()
    for secret in (
        password,
        base64.b64encode(password),
        base64.b64encode(b"elastic:" + password),
        scene.token.encode(),
    ):
        assert secret.decode() not in operator.log


def test_argo_cd_reads_the_statuses_that_the_operator_writes(scene):
    scripts = yaml.safe_load((ROOT / "examples/argocd/health-checks.yaml").read_text())["data"]

    def health(handle):
        lua = LuaRuntime()
        script = scripts[f"resource.customizations.health.rolemapper.dev_{handle.kind}"]
        # With `obj` as its only global, since Argo CD gives a script no standard library.
        run = lua.eval("function(script, obj) return setfenv(assert(loadstring(script)), {obj = obj})() end")
        result = run(script, lua.table_from(handle.get(), recursive=True))
        return result.status, result.message

    good = scene.mapping()
    assert health(good)[0] == "Progressing"
    operator = scene.operator()
    cases = [
        (good, "Created", "Healthy"),
        (scene.mapping("over", expiresAt="2020-01-01T00:00:00Z"), "Expired", "Healthy"),
        (scene.mapping("bad", name="a,b"), "Invalid", "Degraded"),
        (scene.mapping("early", connectionRef={"name": "missing"}), "ConnectionNotReady", "Progressing"),
        (scene.mapping("paused", suspend=True), "Suspended", "Suspended"),
        (scene.role(), "Created", "Healthy"),
        (scene.role("comma", name="a,b"), "Invalid", "Degraded"),
        (scene.connection(), "Connected", "Healthy"),
        (scene.connection("ftp", "ftp://127.0.0.1"), "Invalid", "Degraded"),
        (scene.connection("bare", tls={"caSecretRef": {"name": "none", "key": "x"}}), "SecretNotReady", "Progressing"),
    ]
    for handle, reason, expected in cases:
        message = handle.becomes(reason)
        assert health(handle) == (expected, message)
    operator.kill()
    assert health(good.edit(roles=["editor"]))[0] == "Progressing"
