import datetime
import json

import pytest

from tests.lab.processes import eventually
from tests.lab.proxy import GENUINE, Call, Proxy

PAGE = b"<html>intranet-secret</html>"
HEALS_WITHIN = 15


def error(kind):
    return json.dumps({"error": {"type": kind, "reason": "reason"}}).encode()


def test_each_outage_has_its_own_message_and_heals_by_itself(scene):
    certificates, past = scene.lab.certificates, datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    expired = certificates.issue("expired", not_before=past, not_after=past + datetime.timedelta(days=1))

    def fault(action, *arguments):
        return lambda proxy: setattr(proxy, "fault", lambda call: action(call, *arguments))

    outages = {
        "timed out": fault(Call.hang),
        "refused the connection": Proxy.stop,
        "is overloaded (429)": fault(Call.answer, 429, error("busy"), GENUINE),
        "is unavailable (503, no_master)": fault(Call.answer, 503, error("no_master"), GENUINE),
        "returned 502, but the response is not from Elasticsearch": fault(Call.answer, 502, PAGE),
        "returned 200, but the response is not from Elasticsearch": fault(Call.answer, 200, PAGE),
        "has an expired certificate": lambda proxy: proxy.present(expired),
        "a certificate that does not list": lambda proxy: proxy.present(certificates.issue("other", ["other.example"])),
        "closed the connection": fault(Call.drop),
    }
    # Each on a connection of its own, and all at once.
    operator, cases = scene.operator(), {}
    for index, words in enumerate(outages):
        proxy, route = scene.proxy(), {"connectionRef": {"name": f"c{index}"}}
        scene.connection(f"c{index}", proxy.url)
        cases[words] = proxy, scene.mapping(f"edited-{index}", **route), scene.mapping(f"untouched-{index}", **route)
    for words, (proxy, edited, untouched) in cases.items():
        edited.is_ready()
        untouched.is_ready()
        outages[words](proxy)
        edited.edit(roles=[edited.name])
    for words, (_, edited, untouched) in cases.items():
        message = edited.becomes("Unreachable", words)
        assert "The previous mapping is still active." in message
        assert "intranet-secret" not in message + operator.log
        untouched.becomes("Created")
    assert operator.get("/healthz").ok

    for proxy, _, _ in cases.values():
        proxy.fault = None
        proxy.present(certificates.server)
        if not proxy.is_up:
            proxy.start()
    eventually(lambda: operator.metric("resources", reason="Updated") == len(cases), HEALS_WITHIN)
    assert scene.roles() == {"viewer", *(edited.name for _, edited, _ in cases.values())}


def test_a_wrong_password_and_a_missing_privilege_are_told_apart_and_heal(scene, elasticsearch):
    user = "/_security/user/limited"
    elasticsearch.json("PUT", user, {"password": "other-password", "roles": []})
    scene.operator(ELASTICSEARCH_USERNAME="limited", ELASTICSEARCH_PASSWORD="right-password")
    readers = scene.mapping()
    readers.becomes("Unauthorized", "did not accept the credentials (401)")
    elasticsearch.json("PUT", user, {"password": "right-password", "roles": []})
    readers.becomes("Unauthorized", "manage_security")
    elasticsearch.json("PUT", user, {"roles": ["superuser"]})
    readers.becomes("Created", timeout=HEALS_WITHIN)


def test_retry_after_is_honoured_and_waiting_resources_share_one_probe(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.answer(429, error("busy"), GENUINE | {"Retry-After": 2})
    scene.operator(proxy.url)
    handles = [scene.mapping(f"m{index}") for index in range(20)]
    eventually(lambda: len(proxy.calls) >= 6)
    times = sorted(call.time for call in proxy.calls[:6])  # Each of the two kinds has a probe.
    assert min(later - earlier for earlier, later in zip(times, times[2:], strict=False)) >= 2
    proxy.fault = None
    for handle in handles:
        handle.becomes("Created")


def test_a_500_for_one_mapping_does_not_stop_the_others(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.answer(500, error("odd"), GENUINE) if "/odd?" in call.path else call.forward()
    operator, odd = scene.operator(proxy.url), scene.mapping("odd")
    odd.becomes("Unreachable", "failed with odd (500)")
    scene.mapping().becomes("Created")
    assert operator.metric("connection_up") == 1
    proxy.fault = None
    odd.becomes("Created", timeout=HEALS_WITHIN)


def test_the_limit_on_compiling_templates_holds_up_only_mappings_that_have_one(scene):
    def limit(rate):
        scene.elasticsearch.json("PUT", "/_cluster/settings", {"persistent": {"script.max_compilations_rate": rate}})

    operator = scene.operator()
    limit("0/1m")
    try:
        homes = scene.mapping("homes", roleTemplates=[{"template": {"source": "uncompiled_{{username}}"}}])
        homes.becomes("Unreachable", "raise script.max_compilations_rate")
        scene.mapping().becomes("Created")
        assert operator.metric("connection_up") == 1
    finally:
        limit(None)
    homes.becomes("Created", timeout=HEALS_WITHIN)


def test_what_was_in_sync_stays_ready_through_a_restart_in_an_outage_and_is_checked_after(scene):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), scene.mapping()
    readers.becomes("Created")
    version = readers.get()["metadata"]["resourceVersion"]
    proxy.stop()
    operator.restart()
    eventually(lambda: operator.metric("reconciles_total") >= 1)
    assert readers.get()["metadata"]["resourceVersion"] == version
    scene.elasticsearch.delete("readers")
    proxy.start()
    eventually(lambda: scene.roles() == {"viewer"})


def test_a_delete_waits_says_why_and_names_the_way_out(scene):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    patient, impatient = scene.mapping("patient"), scene.mapping("impatient", roles=["kept"])
    patient.is_ready()
    impatient.is_ready()
    # Neither a proxy's 404, nor one that only looks like Elasticsearch's, means that the mapping is gone.
    proxy.fault = lambda call: call.answer(404, b"{}", GENUINE) if call.method == "DELETE" else call.forward()
    for handle in (patient, impatient):
        assert "(404)" in handle.delete().becomes("CleanupBlocked", "set spec.deletionPolicy to Retain")
    impatient.edit(deletionPolicy="Retain").goes()
    assert patient.exists()
    proxy.fault = None
    patient.goes(HEALS_WITHIN)
    assert scene.roles() == {"kept"}


@pytest.mark.parametrize("then", ["kept", "deleted"])
def test_a_write_whose_answer_was_lost_is_neither_repeated_nor_forgotten(scene, elasticsearch, then):
    proxy = scene.proxy()
    operator, writes = scene.operator(proxy.url), elasticsearch.writes()

    def lose_the_answer(call):
        if call.writes_mapping:
            call.deliver()
            proxy.fault = lambda later: later.drop()
            return call.drop()
        return call.forward()

    proxy.fault = lose_the_answer
    readers = scene.mapping()
    readers.becomes("Unreachable")
    assert [line["outcome"] for line in operator.audit()] == ["unconfirmed"]
    if then == "deleted":
        readers.delete()
    proxy.fault = None
    if then == "deleted":
        readers.goes()
        assert scene.roles() == set()
    else:
        readers.becomes("Created")
        assert elasticsearch.writes() - writes == 1


def test_it_heals_after_the_api_server_restarts(scene):
    operator, readers = scene.operator(sweep=0.5, ROLEMAPPER_LEADER_ELECT="true"), scene.mapping()
    readers.is_ready()
    scene.kubernetes.stop()
    try:
        eventually(lambda: operator.get("/readyz").status_code == 503)
        assert operator.get("/healthz").ok
    finally:
        scene.kubernetes.launch()
        scene.kubernetes.await_start()
    eventually(lambda: readers.edit(roles=["editor"]))
    readers.becomes("Updated", timeout=HEALS_WITHIN)
    eventually(lambda: operator.get("/readyz").ok)


def test_a_rotated_service_account_token_is_picked_up(scene):
    def bound_token(name):
        """Valid for as long as this Secret exists."""
        scene.secret(name, value="x")
        reference = {"kind": "Secret", "apiVersion": "v1", "name": name}
        path = f"/api/v1/namespaces/{scene.home}/serviceaccounts/operator/token"
        return scene.kubernetes.json("POST", path, {"spec": {"boundObjectRef": reference}})["status"]["token"]

    api, old = scene.proxy(scene.kubernetes.url), bound_token("old")
    scene.operator(KUBECONFIG=scene.kubeconfig(api.url, tokenFile=str(scene.file("token", old))))
    readers = scene.mapping()
    readers.is_ready()
    scene.file("token", bound_token("new"))
    scene.kubernetes.json("DELETE", f"/api/v1/namespaces/{scene.home}/secrets/old")
    eventually(lambda: not scene.kubernetes.accepts(old))
    api.cut()
    readers.edit(roles=["editor"]).becomes("Updated", timeout=HEALS_WITHIN)


def test_what_happened_while_the_watch_was_cut_is_caught_up(scene):
    api = scene.proxy(scene.kubernetes.url)
    operator = scene.operator(sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    deleted, vanished = scene.mapping("deleted"), scene.mapping("vanished", name="a,b")
    revoked = scene.mapping("revoked", roles=["superuser"])
    deleted.is_ready()
    revoked.is_ready()
    vanished.becomes("Invalid")
    api.fault = lambda call: call.hang() if call.is_watch else call.forward()
    api.cut()
    deleted.delete()
    vanished.delete().goes()

    # Taken away in both places. To the cache this looks like drift, and repairing it would grant the role again.
    revoked.edit(roles=["harmless"])
    scene.elasticsearch.delete("revoked")
    revoked.is_ready()
    assert [line["roles_after"] for line in operator.audit() if line["mapping"] == "revoked"] == [
        ["superuser"],
        ["harmless"],
    ]

    expired, answered = {"type": "ERROR", "object": {"kind": "Status", "code": 410}}, set()

    def too_old_once(call):
        kind = call.path.partition("?")[0]
        if not call.is_watch or kind in answered:
            return call.forward()
        answered.add(kind)
        return call.answer(200, json.dumps(expired).encode() + b"\n")

    api.fault = too_old_once
    deleted.goes()
    assert scene.roles() == {"harmless"}
    eventually(lambda: operator.metric("resources") == 1)


def test_a_connection_that_a_load_balancer_has_closed_is_no_outage_and_the_result_is_still_true(scene):
    proxy, lost = scene.proxy(), []

    def close_on_next_write(*, carried_out):
        def fault(call):
            if not call.writes_mapping:
                return call.forward()
            proxy.fault = None
            lost.append(carried_out and call.deliver())
            return call.drop()

        proxy.fault = fault

    operator = scene.operator(proxy.url)
    for carried_out in (False, True):
        close_on_next_write(carried_out=carried_out)
        readers = scene.mapping(f"readers-{carried_out}".lower())
        readers.becomes("Created")
        assert "warnings" not in readers.status
        close_on_next_write(carried_out=carried_out)
        readers.edit(roles=["editor"]).becomes("Updated")
        close_on_next_write(carried_out=carried_out)
        readers.delete().goes()
    assert len(lost) == 6
    assert [line["outcome"] for line in operator.audit()] == ["created", "updated", "deleted"] * 2
    assert "Unreachable" not in operator.log


def test_a_full_disk_is_called_that(scene, elasticsearch):
    def block(value):
        """What the flood stage sets."""
        settings = {"index.blocks.read_only_allow_delete": value}
        assert elasticsearch.as_keeper("PUT", "/.security-7/_settings", settings).ok

    scene.operator()
    readers = scene.mapping()
    readers.is_ready()
    block(True)
    try:
        readers.edit(roles=["editor"]).becomes("Unreachable", "has a full disk")
    finally:
        block(None)
    readers.becomes("Updated", timeout=HEALS_WITHIN)


def test_an_outage_is_reported_while_the_operator_waits_out_a_long_retry_after(scene):
    proxy = scene.proxy()
    operator, logs = scene.operator(sweep=0.3), scene.connection(url=proxy.url)
    logs.is_ready()
    busy = 429, error("busy"), GENUINE | {"Retry-After": 300}
    proxy.fault = lambda call: call.answer(*busy) if call.writes_mapping else call.forward()
    scene.mapping(connectionRef={"name": "logs"})
    logs.becomes("Unreachable", "overloaded")
    assert operator.metric("connection_up", connection=logs.key) == 0
    assert sum(call.writes_mapping for call in proxy.calls) == 1


def test_after_a_blip_a_delete_does_not_wait_for_a_slow_listing(scene):
    proxy = scene.proxy()
    operator, readers, blips = scene.operator(proxy.url), scene.mapping(), [503]
    readers.is_ready()

    def fault(call):
        if call.writes_mapping and blips:
            return call.answer(blips.pop(), error("no_master"), GENUINE)
        return call.hang() if call.lists_mappings else call.forward()

    proxy.fault = fault
    readers.delete().goes()
    assert operator.metric("elasticsearch_requests_total", operation="list", outcome="unreachable") == 0
