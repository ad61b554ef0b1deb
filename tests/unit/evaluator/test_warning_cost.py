import pytest

from rolemapper.evaluator.warnings import find_warnings
from rolemapper.models.rolemapping import parse_spec
from rolemapper.models.warnings import Code
from tests.specs import SRE, nested, spec
from tests.unit.evaluator.test_template_cost import LARGE_OUTPUTS
from tests.unit.models.cost import MIB, calls_at_most, memory_at_most

REALM = {"field": {"realm.name": "saml1"}}
NESTED_SECTIONS = {"source": '"a"' + "{{#x}}" * 4 + "{{/x}}" * 4, "params": {"x": list(range(17))}}
WIDE = "".join(chr(0x4E00 + 2 * index) for index in range(600))


def templated(*templates, format="json", rules=SRE):
    items = [{"template": template, "format": format} for template in templates]
    return spec(roles=None, rules=rules, roleTemplates=items)


def usernames(*values):
    return spec(rules={"field": {"username": list(values)}})


def codes(data):
    return [warning.code for warning in find_warnings(parse_spec(data, "m"))]


COSTLY = {
    "nested sections": templated(*[NESTED_SECTIONS] * 16),
    "long name in a section": templated(
        {"source": "{{#x}}{{y" + ".a" * 900 + "}}{{/x}}", "params": {"x": [1] * 9000, "y": {}}}
    ),
    "escapes": templated({"source": '"{{x}}{{x}}{{x}}"', "params": {"x": "\n" * 200_000}}),
    "nested url": templated({"source": "{{#url}}" * 19 + "{{x}}" + "{{/url}}" * 19, "params": {"x": "%" * 50_000}}),
    "many tags": templated(*[{"source": '"' + "{{a}}" * 399 + '"'}] * 200),
    "long regexes": usernames(*["/" + "ab" * 990 + "/"] * 32),
    "wide class": usernames(*[f"/[{WIDE}]&a/"] * 32),
    "many stars": usernames(*["/#|" + "(.*a.{5}&.*b.{5})*" * 100 + "/"] * 32),
    "optional parts": usernames(*["/" + "a?" * 900 + "&b/"] * 32),
    "intervals": usernames(*["/" + "".join(f"<{n}-21474836{n % 40:02}>" for n in range(110)) + "/"] * 32),
    "classes that depend on the version": usernames(*["/" + r"[\.-_]" * 300 + "/"] * 32),
    "many names in plain templates": templated(*[{"source": "{{dn}}" * 300}] * 200, format="string"),
    "long text with one accent": usernames(*["é" + "a" * 1990] * 200),
} | {case: templated(template) for case, template in LARGE_OUTPUTS.items()}


@pytest.mark.parametrize("case", COSTLY)
def test_a_costly_spec_takes_few_calls_and_little_memory(case):
    parsed = parse_spec(COSTLY[case], "m")
    with calls_at_most(150_000):
        find_warnings(parsed)
    with memory_at_most(6 * MIB):
        find_warnings(parsed)


@pytest.mark.parametrize(
    "leaf", [{"field": {"groups": ["a"] * 40_000}}, {"all": [{"field": {"dn": "a"}}] * 15_000}], ids=["values", "rules"]
)
def test_deep_rules_do_not_keep_a_path_for_every_value(leaf):
    parsed = parse_spec(spec(rules=nested(31, leaf)), "m")
    with memory_at_most(2 * MIB):
        find_warnings(parsed)


def test_deep_alternatives_are_not_read_again_at_every_level():
    parsed = parse_spec(spec(rules=nested(31, {"any": [SRE] * 1000})), "m")
    with calls_at_most(250_000):
        find_warnings(parsed)


def test_a_long_field_is_not_quoted_in_full_for_every_warning():
    parsed = parse_spec(spec(rules={"field": {"metadata.\u200b" + "a" * 100_000: ["^a"] * 100}}), "m")
    with calls_at_most(100_000):
        assert len([str(warning) for warning in find_warnings(parsed)]) == 101


def test_the_cheap_checks_still_run_when_the_budget_is_spent():
    rules = {"any": [REALM, {"field": {"group": "a"}}, {"field": {"username": ["/^a/", "^a", 1, "$X", "a\u200b"]}}]}
    data = templated(NESTED_SECTIONS, {"source": "no JSON"}, rules=rules)
    data["roleTemplates"] += [{"template": {"source": "{{#tojson}}groups{{/tojson}}"}}]
    assert codes(data) == [
        *(Code.UNKNOWN_FIELD, Code.REGEX_ANCHOR, Code.NOT_TEXT, Code.UNRESOLVED_VARIABLE),
        *(Code.CONFUSABLE_CHARACTER, Code.REALM_IN_ANY, Code.TEMPLATE_FORMAT),
    ]


def test_the_budget_covers_dozens_of_ordinary_patterns_and_templates():
    rules = {"field": {"groups": [*(f"/team-{index}-(dev|ops)-[a-z]+/" for index in range(40)), "/a.*&b.*/"]}}
    data = templated(*[{"source": "{{#tojson}}groups{{/tojson}}"}] * 20, {"source": "no JSON"}, rules=rules)
    assert codes(data) == [Code.NEVER_MATCHES, Code.TEMPLATE_FAILS_LOGIN]


def test_the_warnings_do_not_depend_on_where_objects_lie_in_memory():
    parsed = parse_spec(usernames(*["/(a.{6}|b.{3}|c|d.{9})&~(.*x)/", "/^a/"] * 100), "m")
    counts = {len(find_warnings(parsed)) for _ in range(20)}
    assert len(counts) == 1
    assert 0 < counts.pop() < 100


def test_the_warnings_do_not_depend_on_the_depth_of_the_callers_stack():
    def called_from(depth):
        return called_from(depth - 1) if depth else codes(usernames("/a" + "{1}" * 250 + "&b/"))

    assert called_from(0) == called_from(450)


def test_a_group_whose_name_holds_the_word_except_hides_no_warning():
    rules = {"all": [REALM, {"except": {"field": {"groups": "exceptions"}}}]}
    assert codes(spec(roles=["superuser"], rules=rules)) == [Code.SUPERUSER_FOR_REALM]


def test_the_realm_of_an_except_is_not_inferred_again_at_every_level():
    rules = {"all": [*[REALM] * 1000, {"except": {"field": {"username": "ana"}}}]}
    for _ in range(28):
        rules = {"all": [SRE, rules]}
    parsed = parse_spec(spec(rules=rules), "m")
    with calls_at_most(150_000):
        assert find_warnings(parsed) == []
