"""What happens in a hand-over, and in which order. One test uses the real timings, and `make bench` measures them."""

import signal
import sys

import pytest

from tests.lab.operator import FAST_ELECTION
from tests.lab.processes import eventually
from tests.lab.scene import ROOT

ELECT = {"ROLEMAPPER_LEADER_ELECT": "true"}
FAST = ELECT | {"timings": FAST_ELECTION}

# SIGTERM is ignored until there is a handler, as it is in a container's first process.
AS_FIRST_PROCESS = """
import signal
from rolemapper.cli.main import main

signal.signal(signal.SIGTERM, signal.SIG_IGN)
main()
"""
# The signal comes with the first log line, and stopping is slow enough for the election to run.
SIGNAL_BEFORE_THE_ELECTION = """
import logging, signal, threading

def interfere(record):
    if "is starting" in record.msg:
        signal.raise_signal(signal.SIGTERM)
    elif record.msg == "Stopping.":
        for thread in threading.enumerate():
            if thread.name == "leadership":
                thread.join(10)
    return True

logging.getLogger("rolemapper.runtime.operator").addFilter(interfere)
"""


def leader_and_standby(scene, timings=FAST_ELECTION, **variables):
    leader = scene.operator(**ELECT, timings=timings, **variables)
    eventually(lambda: leader.metric("leader") == 1)
    return leader, scene.operator(**ELECT, timings=timings)


def lease(scene):
    return scene.kubernetes.json("GET", f"{scene.leases}/rolemapper")["spec"]


def test_only_the_leader_writes_and_sigterm_hands_over_without_waiting_for_the_lease(scene):
    leader, standby = leader_and_standby(scene)
    readers = scene.mapping()
    readers.becomes("Created")
    assert len(leader.audit()) == 1
    assert standby.metric("leader") == 0
    assert standby.metric("elasticsearch_requests_total") == 0
    holder = lease(scene)["holderIdentity"]
    assert leader.terminate() == 0
    assert lease(scene).get("holderIdentity") != holder
    readers.edit(roles=["editor"]).becomes("Updated")
    assert [line["roles_after"] for line in standby.audit()] == [["editor"]]


def launch(scene, program, **variables):
    operator = scene.new_operator(**ELECT, **variables, PYTHONPATH=ROOT / "operator")
    operator.command = (sys.executable, "-c", program, "run")
    return operator.launch()


def test_sigterm_during_the_first_call_to_kubernetes_ends_it_without_the_lease(scene):
    api = scene.proxy(scene.kubernetes.url)
    api.fault = lambda call: call.hang()
    operator = launch(scene, AS_FIRST_PROCESS, KUBECONFIG=scene.kubeconfig(api.url))
    eventually(lambda: api.calls)
    assert operator.terminate() == 0
    assert lease(scene) == {}


def test_sigterm_just_before_the_election_ends_it_without_the_lease(scene):
    operator = launch(scene, SIGNAL_BEFORE_THE_ELECTION + AS_FIRST_PROCESS)
    assert operator.process.wait(60) == 0
    assert lease(scene) == {}


def test_the_standby_takes_over_from_a_frozen_leader_which_then_writes_nothing(scene):
    leader, standby = leader_and_standby(scene)
    readers = scene.mapping()
    readers.becomes("Created")
    leader.process.send_signal(signal.SIGSTOP)  # To the standby, this is kill -9.
    readers.edit(roles=["first"])
    readers.becomes("Updated")
    readers.edit(roles=["second"]).is_ready()
    leader.process.send_signal(signal.SIGCONT)
    eventually(lambda: "Standing by" in leader.log)
    assert len(leader.audit()) == 1
    assert scene.roles() == {"second"}

    # Leading again, it must not go by what it knew before.
    readers.edit(roles=["third"]).is_ready()
    assert standby.terminate() == 0
    readers.edit(roles=["viewer"]).is_ready()
    assert scene.roles() == {"viewer"}


def test_a_leader_that_cannot_renew_stops_before_another_starts_in_real_time(scene):
    api = scene.proxy(scene.kubernetes.url)
    leader, standby = leader_and_standby(scene, timings=None, KUBECONFIG=scene.kubeconfig(api.url))
    api.fault = lambda call: call.hang() if "/leases" in call.path else call.forward()
    seen = []
    eventually(lambda: seen.append((standby.metric("leader"), leader.metric("leader"))) or seen[-1][0])
    assert list(dict.fromkeys(seen)) == [(0, 1), (0, 0), (1, 0)]
    scene.mapping().becomes("Created")
    assert leader.audit() == []
    assert len(standby.audit()) == 1
    assert leader.terminate() == 0


def test_sigterm_ends_it_even_while_a_write_hangs_and_then_the_lease_is_left_to_lapse(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.hang() if call.writes_mapping else call.forward()
    operator = scene.operator(proxy.url, **ELECT)
    scene.mapping()
    eventually(lambda: any(call.writes_mapping for call in proxy.calls))
    assert operator.terminate() == 0
    assert "timed out" not in operator.log
    assert lease(scene)["holderIdentity"]


def sample_until_one_leads(*replicas, after=lambda: True):
    def leaders():
        # Twice over, so that a hand-over between two samples does not pass for two leaders.
        first, second = ([replica.metric("leader") for replica in replicas] for _ in range(2))
        if sum(map(min, first, second)) > 1:
            pytest.fail("two replicas lead")
        return sum(second)

    eventually(lambda: leaders() == 1 and after())


@pytest.mark.parametrize("spec", [None, {}, {"holderIdentity": "nobody", "leaseDurationSeconds": 3600}], ids=str)
def test_a_lease_that_is_deleted_or_replaced_is_led_again_and_never_by_two(scene, spec):
    replicas, readers = leader_and_standby(scene), scene.mapping()
    readers.is_ready()
    for replica in replicas:  # So that neither sees it half replaced.
        replica.process.send_signal(signal.SIGSTOP)
    scene.kubernetes.json("DELETE", f"{scene.leases}/rolemapper")
    if spec is not None:
        scene.kubernetes.json("POST", scene.leases, {"metadata": {"name": "rolemapper"}, "spec": spec})
    for replica in replicas:
        replica.process.send_signal(signal.SIGCONT)
    renewals = set()
    sample_until_one_leads(*replicas, after=lambda: renewals.add(lease(scene).get("renewTime")) or len(renewals) > 3)
    readers.delete().goes()
    assert scene.roles() == set()


def test_a_lone_leader_whose_lease_is_deleted_makes_it_again(scene):
    scene.operator(**FAST)
    scene.mapping().is_ready()
    holder = lease(scene)["holderIdentity"]
    scene.kubernetes.json("DELETE", f"{scene.leases}/rolemapper")
    eventually(lambda: lease(scene)["holderIdentity"] == holder)
    scene.mapping().delete().goes()


def test_a_newcomer_that_finds_no_lease_waits_out_a_leader_that_it_never_saw(scene):
    api = scene.proxy(scene.kubernetes.url)
    leader = scene.operator(**FAST, KUBECONFIG=scene.kubeconfig(api.url))
    eventually(lambda: leader.metric("leader") == 1)
    api.fault = lambda call: call.answer(403, b'{"message": "no"}') if "/leases" in call.path else call.forward()
    eventually(lambda: "The Lease cannot be taken or renewed" in leader.log)
    scene.kubernetes.json("DELETE", f"{scene.leases}/rolemapper")
    newcomer = scene.operator(**FAST)
    sample_until_one_leads(leader, newcomer, after=lambda: newcomer.metric("leader"))
    assert leader.get("/readyz").status_code == 503
    assert leader.get("/healthz").status_code == 200
    assert "Lease" in leader.get("/readyz").text
