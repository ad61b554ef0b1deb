"""The real API server calls the webhook, and kubectl prints what it says."""

import contextlib
import json
import socket
import ssl
from urllib.parse import urlsplit

import pytest
import requests
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from rolemapper.runtime.http.webhook import MAX_BODY_BYTES
from tests import specs
from tests.e2e.test_agreement import ANY_JSON, SPECS, TEXT
from tests.lab.certificates import Certificates
from tests.lab.processes import eventually
from tests.lab.resources import API, READY, Handle, conditions, manifest
from tests.lab.webhook import Webhook, await_calls
from tests.specs import SRE, spec

COMMA = spec(name="a,b")


@pytest.fixture
def webhook(scene):
    team = scene.namespace()
    webhook = Webhook(
        scene, ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["viewer", "kibana_admn"]}])
    )
    webhook.team = team
    yield webhook
    webhook.unregister()


def call_it(webhook):
    await_calls(webhook.register().scene.kubernetes, webhook.scene.home)


@pytest.fixture
def apply(scene):
    def apply(spec, *flags, name="readers", namespace=scene.home, kind="RoleMapping", **metadata):
        text = json.dumps(manifest(name, spec, kind, **metadata))
        return scene.kubernetes.kubectl("-n", namespace, "apply", *flags, "-f", "-", input=text, check=False)

    return apply


def test_kubectl_prints_the_refusal_that_the_status_would_have_held(scene, webhook, apply):
    webhook.start()
    cases = {f"m{index}": invalid for index, (invalid, _) in enumerate(specs.INVALID.values())}
    handles = {name: Handle(scene.kubernetes, scene.home, name).apply(invalid) for name, invalid in cases.items()}
    eventually(lambda: webhook.operator.metric("resources", reason="Invalid") == len(cases))
    messages = {name: conditions(handle.get())["Ready"]["message"] for name, handle in handles.items()}
    call_it(webhook)
    for index, (name, invalid) in enumerate(cases.items()):
        done = apply(invalid, "--server-side", *(["--dry-run=server"] if index % 2 else []), name="new")
        assert done.returncode == 1, name
        assert f"denied the request: {messages[name]}" in done.stderr
    assert "has a comma" in apply(COMMA, "--dry-run=server").stderr
    done = apply({"urls": ["ftp://127.0.0.1"]}, kind="ElasticsearchConnection")
    assert done.returncode == 1
    assert "spec.urls[0]: must start with https://" in done.stderr

    assert apply(spec()).stderr == ""
    Handle(scene.kubernetes, scene.home, "readers").becomes("Created")
    assert apply(COMMA).returncode == 1
    assert webhook.operator.metric("admissions_total", outcome="refused") > len(cases)


FLAWS = st.one_of(
    st.just({}),
    st.sampled_from([invalid for name, (invalid, _) in specs.INVALID.items() if name != "too large"]),
    st.fixed_dictionaries({"name": TEXT | st.sampled_from([",", "_all", "."])}),
    st.fixed_dictionaries({"metadata": st.dictionaries(TEXT | st.just("_a"), ANY_JSON, max_size=2)}),
    st.fixed_dictionaries({"rules": st.builds(lambda value: {"field": {"groups": value}}, ANY_JSON)}),
    st.fixed_dictionaries({"rules": ANY_JSON.map(lambda leaf: specs.nested(6, leaf))}),
    st.fixed_dictionaries({"connectionRef": st.fixed_dictionaries({"name": TEXT})}),
)


def test_it_refuses_exactly_the_specs_that_the_reconcile_calls_invalid(scene, webhook):
    generated = []

    @seed(1)
    @settings(max_examples=250, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(SPECS, FLAWS)
    def generate(valid, flaw):
        generated.append((flaw if "rules" in flaw and len(flaw) > 1 else valid | flaw) | {"suspend": True})

    generate()
    path = f"{API}/namespaces/{scene.home}/rolemappings"
    stored = {
        f"m{index}": item
        for index, item in enumerate(generated)
        if scene.kubernetes.call("POST", path, manifest(f"m{index}", item)).ok
    }
    webhook.start()
    call_it(webhook)
    eventually(lambda: webhook.operator.metric("resources", reason="Pending") == 0)
    refused = 0
    for name, item in stored.items():
        ready = conditions(Handle(scene.kubernetes, scene.home, name).get())["Ready"]
        answer = scene.kubernetes.call("POST", f"{path}?dryRun=All", manifest("new", item))
        assert answer.ok == (ready["reason"] != "Invalid"), (item, answer.text)
        assert answer.ok or answer.json()["message"].endswith(ready["message"]), (item, answer.text)
        refused += not answer.ok
    assert min(refused, len(stored) - refused) >= 50


def test_what_depends_on_other_objects_is_only_a_warning(scene, webhook, apply):
    scene.by_hand("by-hand")
    proxy = scene.proxy()
    webhook.start(url=proxy.url)
    scene.mapping("taken").is_ready()
    call_it(webhook)
    calls = len(proxy.calls)

    def warnings(spec, **options):
        done = apply(spec, "--dry-run=server", **options)
        assert done.returncode == 0, done.stderr
        return [line.removeprefix("Warning: ") for line in done.stderr.splitlines()]

    cases = {
        "a": ("Conflict", spec(name="taken"), scene.home),
        "b": ("Conflict", spec(name="by-hand"), webhook.team),
        "c": ("TenantDenied", spec(roles=["superusr"], name="taken"), webhook.team),
        "d": ("TenantDenied", spec(roles=["kibana_admn"], name="taken"), scene.namespace("stranger")),
        "e": ("ConnectionNotReady", spec(connectionRef={"name": "missing"}), scene.home),
        "f": ("ConnectionNotReady", spec(connectionSelector={}), scene.home),
    }
    said = {name: warnings(item, name=name, namespace=namespace) for name, (_, item, namespace) in cases.items()}
    assert warnings(spec(name="by-hand", adopt=True)) == []
    [misspelt] = warnings(spec(roles=["kibana_admn"]))
    assert 'did you mean "kibana_admin"?' in misspelt
    assert "kibana_admin" not in warnings(spec(roles=["kibana_admn"]), namespace=webhook.team)[0]
    everyone = spec(rules={"field": {"username": "*"}})
    assert warnings(everyone)[0].endswith("[matches-everyone]")
    assert warnings(everyone, annotations={"rolemapper.dev/ignore-warnings": "matches-everyone"}) == []
    many = warnings(spec(rules={"any": [{"field": {f"{'x' * 70}{index}\n": "a"}} for index in range(40)]}))
    assert [text.rpartition(" ")[2] for text in many[:2]] == ["[unknown-field]"] * 2
    unsafe = {"urls": ["https://127.0.0.1:1"], "tls": {"insecureSkipVerify": True}}
    assert warnings(unsafe, kind="ElasticsearchConnection")[0].endswith("[unverified]")
    assert len(proxy.calls) == calls

    for name, (reason, item, namespace) in cases.items():
        handle = Handle(scene.kubernetes, namespace, name).apply(item)
        assert said[name] == [f"{reason}: {handle.becomes(reason)}"]


def test_it_blocks_no_way_out(scene, webhook, apply, kubectl):
    webhook.start()
    readers, held = scene.mapping(), scene.mapping("held")
    readers.is_ready()
    held.is_ready()
    readers.edit(name="a,b").becomes("Invalid")
    logs = scene.connection(url="ftp://127.0.0.1")
    call_it(webhook)

    assert kubectl("label", "esrm/readers", "a=b").stderr == ""
    done = kubectl("patch", "esrm/readers", "--type=merge", "-p", '{"spec": {"enabled": false}}')
    assert "the stored mapping, if any, stays active" in done.stderr
    assert "has a comma" in done.stderr
    readers.becomes("Invalid", "still active")
    assert "not applied" in kubectl("patch", "esconn/logs", "--type=merge", "-p", '{"spec": {"tenants": []}}').stderr
    readers.delete().goes()
    logs.delete().goes()

    held.edit_metadata(finalizers=[*held.get()["metadata"]["finalizers"], "example.com/hold"]).delete()
    held.edit(name="a,b", deletionPolicy="Retain").force_delete()
    held.goes()


def test_a_bare_null_that_kubectl_apply_dropped_is_recovered(scene, webhook, apply):
    call_it(webhook.start())
    readers = Handle(scene.kubernetes, scene.home, "readers")
    for field in ("metadata.a", "metadata.b"):
        done = apply(spec(rules={"all": [SRE, {"field": {field: None}}]}))
        dropped = field not in json.dumps(readers.get()["spec"])  # An old kubectl keeps the null when it creates.
        assert done.returncode == 0, done.stderr
        assert ("[dropped-null]" in done.stderr) == dropped, done.stderr
        eventually(lambda field=field: field in json.dumps(scene.elasticsearch.mappings()))
    assert dropped
    readers.becomes(READY)


def test_a_standby_serves_it_too(scene, webhook, apply):
    scene.operator(ROLEMAPPER_LEADER_ELECT="true")
    scene.mapping("taken").is_ready()
    call_it(webhook.start(ROLEMAPPER_LEADER_ELECT="true"))
    assert webhook.operator.metric("leader") == 0
    assert "has a comma" in apply(COMMA).stderr
    assert f"belongs to RoleMapping {scene.home}/taken" in apply(spec(name="taken")).stderr
    assert apply(spec(roles=["editor"]), name="taken").stderr.count("Conflict") == 0


def test_a_namespace_that_is_not_watched_is_left_to_its_own_operator(scene, webhook):
    webhook.start(ROLEMAPPER_NAMESPACES=scene.home)
    assert webhook.ask(COMMA)["allowed"] is False
    assert webhook.ask(COMMA, namespace=webhook.team)["allowed"] is True


def test_what_is_no_review_is_turned_away_and_reported(scene, webhook):
    operator, address = webhook.start().operator, ("127.0.0.1", urlsplit(webhook.url).port)
    trust = ssl.create_default_context(cafile=scene.lab.certificates.ca)
    with contextlib.ExitStack() as stack:
        stack.enter_context(socket.create_connection(address))  # It never shakes hands.
        huge = stack.enter_context(
            trust.wrap_socket(socket.create_connection(address, 30), server_hostname="localhost")
        )
        huge.sendall(f"POST /rolemappings HTTP/1.1\r\nContent-Length: {MAX_BODY_BYTES + 1}\r\n\r\n".encode())
        assert huge.recv(100).startswith(b"HTTP/1.1 413")
        for body in (b"", b"[]", b"\xff", b'{"request": {"uid": 1, "object": 3}}', b"[" * 100_000):
            assert webhook.post(data=body).status_code == 400
        assert webhook.post("/other", data=b"").status_code == 404
        assert webhook.ask(spec())["allowed"]
    assert operator.metric("admissions_total", outcome="failed") == 7
    assert "over the limit of 4 MiB" in operator.log


def test_a_renewed_certificate_is_served_with_no_restart(scene, webhook, tmp_path):
    operator, renewed = webhook.start().operator, Certificates(tmp_path)
    webhook.files[0].write_bytes(renewed.server[0].read_bytes())
    assert webhook.ask(spec())["allowed"]
    assert "keeps using its current certificate" in operator.log
    webhook.files[1].write_bytes(renewed.server[1].read_bytes())
    assert webhook.ask(spec(), verify=str(renewed.ca))["allowed"]
    with pytest.raises(requests.exceptions.SSLError):
        webhook.ask(spec())
    eventually(lambda: "The caller refused the webhook's certificate" in operator.log)


def test_it_warns_of_a_mapping_that_would_take_a_tenant_past_its_limit(scene):
    team = scene.namespace()
    tenants = json.dumps([{"namespaces": [team], "roles": ["*"], "maxBytes": 2000}])
    webhook = Webhook(scene, ROLEMAPPER_TENANTS=tenants).start()
    padded = spec(metadata={"padding": "x" * 1000})
    scene.mapping("first", team, **padded).is_ready()
    assert "warnings" not in webhook.ask(padded, "first", team)
    [warning] = webhook.ask(padded, "second", team)["warnings"]
    assert warning == "TenantDenied: " + scene.mapping("second", team, **padded).becomes("TenantDenied", "maxBytes")
