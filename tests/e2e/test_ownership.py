import json

import pytest

from tests.lab.processes import eventually
from tests.lab.resources import conditions
from tests.lab.scene import SRE


def marker(namespace, name, owner="default"):
    return {"rolemapper": {"owner": owner, "namespace": namespace, "name": name, "connection": "default"}}


def test_a_mapping_made_by_hand_is_neither_overwritten_nor_deleted_until_adopted(scene):
    scene.by_hand()
    scene.operator()
    readers = scene.mapping()
    readers.becomes("Conflict", "no RoleMapping owns it. Set spec.adopt")
    assert "Stalled" in conditions(readers.get())
    readers.delete().goes()
    assert scene.roles() == {"by-hand"}

    scene.mapping(adopt=True).becomes("Updated")
    assert scene.roles() == {"viewer"}
    readers.delete().goes()
    assert scene.roles() == set()


def test_adopt_that_finds_nothing_warns_in_the_status_and_in_an_event(scene):
    scene.by_hand("found")
    scene.operator()
    found, missed = scene.mapping("found", adopt=True), scene.mapping("missed", adopt=True)
    missed.becomes("Created", 'no mapping "missed" was found through the default connection')
    assert missed.status["warnings"][0].endswith("[nothing-to-adopt]")
    assert missed.event("NothingToAdopt", "exported from another cluster")["type"] == "Warning"
    assert "warning" not in found.becomes("Updated")
    assert "warning" not in missed.edit(adopt=None).is_ready()


def test_a_mapping_made_by_hand_just_before_the_resource_is_not_overwritten(scene, elasticsearch):
    scene.operator()
    scene.mapping("first", roles=["first"]).is_ready()
    writes, handles = elasticsearch.writes(), []
    for index in range(20):
        scene.by_hand(f"m{index}")
        handles.append(scene.mapping(f"m{index}"))
    for handle in handles:
        handle.becomes("Conflict", "no RoleMapping owns it")
    assert scene.roles() == {"first", "by-hand"}
    assert elasticsearch.writes() - writes == 20


@pytest.mark.parametrize("refresh", [True, False])
def test_nor_is_one_made_just_after_our_own_delete_or_just_before_a_rename(scene, refresh):
    scene.operator()
    renamed, readers = scene.mapping("renamed", roles=["renamed"]), scene.mapping(refresh=refresh)
    for handle in (renamed, readers):
        handle.is_ready()
    readers.delete().goes()
    scene.by_hand()
    scene.mapping().becomes("Conflict")
    scene.by_hand("taken")
    renamed.edit(name="taken").becomes("Conflict")
    assert scene.roles() == {"renamed", "by-hand"}


def test_a_backlog_shares_its_reads(scene, elasticsearch):
    operator = scene.new_operator()
    for index in range(100):
        scene.mapping(f"waiting-{index}", refresh=False)
    reads = elasticsearch.usage()[0]
    operator.start()
    eventually(lambda: operator.metric("resources", reason="Created") == 100)
    assert elasticsearch.usage()[0] - reads < 15


def test_a_conflict_ends_by_itself_when_the_other_mapping_goes(scene):
    scene.by_hand()
    scene.operator(sweep=0.3)
    readers = scene.mapping()
    readers.becomes("Conflict")
    scene.elasticsearch.delete("readers")
    readers.becomes("Created")


def test_adopt_takes_nothing_from_a_live_resource_another_owner_or_an_unwatched_namespace(scene):
    scene.by_hand("foreign", metadata=marker(scene.home, "foreign", owner="staging"))
    scene.by_hand("unwatched", metadata=marker("elsewhere", "x"))
    scene.operator(ROLEMAPPER_NAMESPACES=scene.home)
    scene.mapping("held").is_ready()
    stored = scene.elasticsearch.mappings()
    for name, words in (
        ("foreign", 'owner ID "staging"'),
        ("unwatched", "does not watch"),
        ("held", f"{scene.home}/held"),
    ):
        thief = scene.mapping(f"takes-{name}", name=name, adopt=True, roles=["superuser"])
        thief.becomes("Conflict", words)
        thief.delete().goes()
    assert scene.elasticsearch.mappings() == stored


def test_retain_leaves_an_orphan_that_is_reported_never_deleted_and_can_be_adopted(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3), scene.mapping(deletionPolicy="Retain")
    readers.is_ready()
    writes = elasticsearch.writes()
    readers.delete().goes()
    eventually(lambda: operator.metric("mappings", state="orphaned") == 1)
    scene.await_sweeps(operator)
    assert scene.roles() == {"viewer"}
    assert elasticsearch.writes() == writes
    assert any('Orphaned mappings are still active: ["readers"]' in item["message"] for item in operator.records())

    heir = scene.mapping("heir", name="readers", roles=["editor"])
    heir.becomes("Conflict", f"orphan of RoleMapping {readers.key}")
    heir.edit(adopt=True).becomes("Updated")
    assert scene.roles() == {"editor"}


def test_suspend_compares_but_does_not_write_and_deleting_still_cleans_up(scene, elasticsearch):
    scene.operator(sweep=0.3)
    readers = scene.mapping()
    readers.is_ready()
    readers.edit(suspend=True).becomes("Created")
    writes = elasticsearch.writes()
    readers.edit(roles=["editor"]).becomes("Suspended", 'roles ["viewer"] -> ["editor"]')
    readers.edit(name="renamed").becomes("Suspended", 'still active, as "readers"')
    assert scene.roles() == {"viewer"}
    assert elasticsearch.writes() == writes
    readers.edit(suspend=False).is_ready()
    assert scene.roles() == {"editor"}
    assert list(elasticsearch.mappings()) == ["renamed"]
    readers.edit(suspend=True).delete().goes()
    assert scene.roles() == set()


def test_a_rename_writes_the_new_name_sees_it_and_only_then_removes_the_old(scene):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    readers = scene.mapping(name="old", refresh=False)
    readers.is_ready()
    seen_at_delete = []

    def look_first(call):
        if call.method == "DELETE":
            seen_at_delete.append(set(scene.elasticsearch.mappings()))
        call.forward()

    proxy.fault = look_first
    readers.edit(name="new").is_ready()
    assert seen_at_delete == [{"old", "new"}]
    eventually(lambda: list(scene.elasticsearch.mappings()) == ["new"])
    assert json.loads(readers.get()["metadata"]["annotations"]["rolemapper.dev/targets"]) == [{"name": "new"}]


def test_a_rename_that_fails_keeps_the_old_name(scene):
    scene.by_hand("taken")
    scene.operator()
    readers = scene.mapping()
    readers.is_ready()
    readers.edit(name="taken").becomes("Conflict", 'still active, as "readers"')
    assert scene.roles() == {"viewer", "by-hand"}
    readers.delete().goes()
    assert scene.roles() == {"by-hand"}


def test_two_resources_can_swap_names(scene):
    scene.operator()
    one, two = scene.mapping("one", roles=["r1"]), scene.mapping("two", roles=["r2"])
    assert one.is_ready()
    assert two.is_ready()
    one.edit(name="two").becomes("Conflict")
    assert two.edit(name="one").is_ready()
    assert one.is_ready()
    assert {name: body["roles"] for name, body in scene.elasticsearch.mappings().items()} == {
        "two": ["r1"],
        "one": ["r2"],
    }


def test_of_simultaneous_claims_exactly_one_wins_and_the_next_takes_over_with_no_gap(scene, elasticsearch):
    proxy = scene.proxy()
    operator = scene.new_operator(proxy.url)
    claimants = [scene.mapping(f"claimant-{index}", name="shared", roles=[f"claimant-{index}"]) for index in range(6)]
    operator.start()
    while claimants:
        eventually(lambda: sum(conditions(c.get()).get("Ready", {}).get("status") == "True" for c in claimants) == 1)
        [winner] = [claimant for claimant in claimants if {claimant.name} == scene.roles()]
        claimants.remove(winner)
        for loser in claimants:
            loser.becomes("Conflict", f"belongs to RoleMapping {winner.key}")
        winner.is_ready()
        winner.delete().goes()
    assert [call.method for call in proxy.calls if call.writes_mapping] == ["POST"] * 6 + ["DELETE"]


def test_a_conflict_with_a_live_resource_stalls_only_after_a_grace(scene):
    scene.operator()
    scene.mapping().is_ready()
    late = scene.mapping("late", name="readers")
    late.becomes("Conflict")
    assert "Reconciling" in conditions(late.get())
    eventually(lambda: "Stalled" in conditions(late.get()))


def test_a_write_that_replaces_something_unseen_says_so(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: (call.writes_mapping and scene.by_hand(), call.forward())
    scene.operator(proxy.url)
    readers = scene.mapping()
    readers.becomes("Updated")
    assert "replaced a mapping" in readers.status["warnings"][0]


def test_a_resource_deleted_while_the_operator_is_down_is_cleaned_up(scene):
    operator, readers = scene.operator(), scene.mapping()
    readers.is_ready()
    operator.kill()
    readers.delete()
    operator.launch()
    readers.goes()
    assert scene.roles() == set()


def test_resources_restored_into_a_new_cluster_find_their_mappings_with_no_write(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3), scene.mapping()
    readers.is_ready()
    operator.kill()
    readers.force_delete()
    writes = elasticsearch.writes()
    scene.await_sweeps(operator.start())  # The operator is back before GitOps has restored anything.
    scene.mapping().becomes("Unchanged")
    assert scene.roles() == {"viewer"}
    assert elasticsearch.writes() == writes
    readers.delete().goes()
    assert scene.roles() == set()


def test_a_new_owner_id_conflicts_until_the_old_one_is_listed_and_then_rewrites(scene, elasticsearch):
    operator, readers = scene.operator(), scene.mapping()
    readers.is_ready()
    operator.restart(ROLEMAPPER_OWNER_ID="prod")
    readers.becomes("Conflict", "ROLEMAPPER_PREVIOUS_OWNER_IDS")
    operator.restart(ROLEMAPPER_PREVIOUS_OWNER_IDS="older, default")
    readers.becomes("Updated")
    assert elasticsearch.mappings()["readers"]["metadata"] == marker(scene.home, "readers", "prod")
    assert scene.roles() == {"viewer"}


def test_mappings_from_file_settings_are_left_alone_and_apply_beside_ours(scene, elasticsearch):
    with elasticsearch.file_settings({"readers": {"enabled": True, "roles": ["from-file"], "rules": SRE}}):
        operator, readers = scene.operator(), scene.mapping(adopt=True)
        readers.becomes("Created")
        assert "both apply" in readers.status["warnings"][0]
        assert scene.roles() == {"viewer", "from-file"}
        assert operator.metric("mappings", state="unmanaged") == 0
        readers.delete().goes()
        assert scene.roles() == {"from-file"}


def test_two_operators_with_their_own_namespaces_share_an_elasticsearch(scene):
    teams = [scene.namespace(), scene.namespace()]
    operators = [
        scene.new_operator(
            sweep=0.3,
            ROLEMAPPER_NAMESPACES=team,
            ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["*"], "allowAdopt": True}]),
        ).launch()
        for team in teams
    ]
    for team in teams:
        scene.mapping(team, team, roles=[team]).becomes("Created")
    thief = scene.mapping("thief", teams[0], name=teams[1], adopt=True)
    thief.becomes("Conflict", "does not watch")
    thief.delete().goes()
    for operator in operators:
        scene.await_sweeps(operator)
        assert operator.metric("mappings", state="orphaned") == 0
        assert len(operator.audit()) == 1
    assert scene.roles() == set(teams)
