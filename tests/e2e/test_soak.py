import pytest

from tests.soak.run import FAULTS, Soak

SHORT_FAULTS = [fault for fault in FAULTS if not fault.startswith("restart")]


@pytest.mark.parametrize("part", range(3))  # All of the faults in one run would come close to a test's time limit.
def test_a_short_soak_ends_right_and_its_judge_can_tell_when_it_has_not(scene, second, part):
    soak = Soak(scene, second, seed=1, slack=4, fault_seconds=3)
    soak.run(operations=200, faults=SHORT_FAULTS[part::3], least_pause=0.1)
    for replica in soak.replicas:
        replica.kill()
    second.json("PUT", "/_security/role/late", second.roles()["by-hand"])
    with pytest.raises(AssertionError, match="ElasticsearchRoles have leaked"):
        soak.judge()
    second.put("leaked", second.mappings()["by-hand"])
    with pytest.raises(AssertionError, match="RoleMappings have leaked"):
        soak.judge()


def test_a_late_revocation_fails_the_soak_though_it_would_end_right(scene, second):
    soak = Soak(scene, second, seed=1, sabotage="no-resync")
    with pytest.raises(AssertionError, match=r"a revocation is \d+ s old, with green probes"):
        soak.run(operations=0, faults=["race a stranger", "mute the watches"], least_pause=0.1)
