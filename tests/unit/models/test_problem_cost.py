import pytest

from rolemapper.models.problems import Invalid
from rolemapper.models.rolemapping import parse_spec
from tests.specs import SRE, nested, spec
from tests.unit.models.cost import MIB, calls_at_most, memory_at_most


def keys(count, start="rule"):
    return {f"{start}{index}": 1 for index in range(count)}


INVALID = {
    "unknown keys": spec(**keys(30_000)),
    "unknown keys of a rule": spec(rules=keys(30_000)),
    "values": spec(rules=nested(32, {"field": {"dn": [[]] * 100_000}})),
    "rules": spec(rules=nested(31, {"any": [1] * 100_000})),
    "roles": spec(roles=[1] * 100_000),
    "run as": spec(runAs=[1] * 100_000),
    "templates": spec(roles=None, roleTemplates=[{}] * 100_000),
    "unknown keys of templates": spec(roles=None, roleTemplates=[keys(100, "form")] * 300),
    "metadata": spec(metadata=keys(40_000, "_")),
    "labels": spec(connectionSelector={"matchLabels": keys(30_000)}),
    "expressions": spec(connectionSelector={"matchExpressions": [keys(100, "value")] * 64}),
    "values of an expression": spec(
        connectionSelector={"matchExpressions": [{"key": "a", "operator": "In", "values": [1] * 100_000}]}
    ),
}


def refusal(data):
    with pytest.raises(Invalid) as raised:
        parse_spec(data, "m")
    return raised.value


@pytest.mark.parametrize("case", INVALID)
def test_validation_stops_after_a_hundred_problems_and_says_so(case):
    refusal(spec(roles=1))  # The first call builds the validators.
    with calls_at_most(200_000):
        invalid = refusal(INVALID[case])
    assert len(invalid.problems) == 101
    assert "more problems" in invalid.problems[-1].text
    assert str(invalid).endswith(" And over 90 more.")
    with memory_at_most(8 * MIB):
        refusal(INVALID[case])


def test_up_to_a_hundred_problems_are_all_named_in_their_places():
    invalid = refusal(spec(roles=["a", 1] * 99, connectionSelector={"matchLabels": {"a": "b", "c": 1}}))
    assert [problem.path for problem in invalid.problems] == [
        ("spec", "connectionSelector", "matchLabels", "c"),
        *(("spec", "roles", index) for index in range(1, 198, 2)),
    ]
    assert str(invalid).endswith(" And 90 more.")


def test_a_selector_still_has_at_most_64_expressions():
    expression = {"key": "a", "operator": "Exists"}
    assert parse_spec(spec(rules=SRE, connectionSelector={"matchExpressions": [expression] * 64}), "m")
    assert "must have at most 64 items" in str(
        refusal(spec(connectionSelector={"matchExpressions": [expression] * 65}))
    )
