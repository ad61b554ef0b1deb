import pytest

from rolemapper.evaluator.errors import CannotKnow
from rolemapper.evaluator.templates import roles_from
from rolemapper.evaluator.users import User
from tests.unit.models.cost import MIB, memory_at_most

LONG = "a" * 450_000
LARGE_OUTPUTS = {
    "repeated value": {"source": "{{x}}" * 399, "params": {"x": LONG}},
    "repeated raw value": {"source": "{{{x}}}" * 280, "params": {"x": LONG}},
    "long delimiter": {
        "source": f"{{{{#join delimiter='{'a' * 1500}'}}}}x{{{{/join delimiter='{'a' * 1500}'}}}}",
        "params": {"x": ["a"] * 100_000},
    },
    "repeated list": {"source": "{{#tojson}}x{{/tojson}}" * 80, "params": {"x": [LONG + "\U0001f600"]}},
    "output of many lists": {"source": "[" + "{{{x}}}" * 12 + "1]", "params": {"x": "[]," * 150_000}},
}


@pytest.mark.parametrize("case", LARGE_OUTPUTS)
def test_a_large_output_is_given_up_before_it_is_made(case):
    with memory_at_most(64 * MIB), pytest.raises(CannotKnow, match="too large"):
        roles_from(LARGE_OUTPUTS[case], "json", User(username="ana").facts())


@pytest.mark.parametrize("source", ["{{#tojson}}groups{{/tojson}}", '[{{#groups}}"{{.}}",{{/groups}}null]'])
def test_a_user_with_ten_thousand_groups_still_gets_an_answer(source):
    groups = [f"cn=équipe-{index:05},ou=groups,ou=engineering,dc=example,dc=com" for index in range(10_000)]
    assert roles_from({"source": source}, "json", User(username="ana", groups=groups).facts()) == groups
