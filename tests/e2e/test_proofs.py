"""What is proved of all users holds of real logins."""

from rolemapper.analysis.changes import Changes, compare
from tests import proofs
from tests.command import documents, rolemapper
from tests.differential import real_roles
from tests.lab.resources import manifest
from tests.specs import spec


def test_examples_and_proofs_hold_in_real_logins(elasticsearch):
    counts, _, faults = proofs.check(seed=1, roles=200, log_in=proofs.on_server(elasticsearch))
    assert faults[:1] == []
    assert counts["pairs"] >= 24
    assert min(counts["examples"], counts["proved unchanged"]) > 50
    assert counts["undecided"] <= counts["roles"] * 0.02


def test_real_logins_contradict_an_analysis_that_is_broken(elasticsearch):
    broken = {"shows a change": lambda old, new: Changes([], []), "does not": lambda old, new: compare(new, old)}
    for words, analysis in broken.items():
        *_, faults = proofs.check(seed=1, roles=12, log_in=proofs.on_server(elasticsearch), compare=analysis)
        assert any(words in fault["fault"] for fault in faults)


def test_plan_and_who_speak_of_a_live_server(scene, elasticsearch):
    elasticsearch.put("admins", {"enabled": True, **spec(roles=["superuser"])})
    wider = documents(manifest("admins", spec(roles=["superuser"], adopt=True, rules={"field": {"groups": "sre*"}})))

    def plan(*options):
        return rolemapper("plan", "-f", "-", "-o", "json", *options, input=wider, **scene.connection_variables())

    assert [plan("--deny-gain", glob).status for glob in ("viewer", "super*")] == [0, 1]
    [change] = plan().json["access"]
    assert change["role"] == "superuser"
    assert change["loses"] is None
    assert real_roles(elasticsearch, change["gains"]) == []
    elasticsearch.put("admins", {"enabled": True, "roles": ["superuser"], "rules": {"field": {"groups": "sre*"}}})
    assert real_roles(elasticsearch, change["gains"]) == ["superuser"]

    [role] = rolemapper("who", "superuser", "-o", "json", **scene.connection_variables()).json["roles"]
    assert [real_roles(elasticsearch, way["example"]) for way in role["ways"]] == [["superuser"]]
