import json

import jsonschema
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from crds import generate
from rolemapper.evaluator.warnings import find_refusals
from rolemapper.models import nulls
from rolemapper.models.addresses import check_url, cloud_url
from rolemapper.models.problems import Invalid
from rolemapper.models.rolemapping import parse_spec
from rolemapper.models.routes import ConnectionSelector
from rolemapper.schema.crds import definitions
from rolemapper.schema.editors import manifest_schema
from rolemapper.text import jsontext
from tests import specs
from tests.lab.resources import manifest
from tests.specs import SRE, nested, spec


def problems(data):
    with pytest.raises(Invalid) as raised:
        parse_spec(data, "name")
    return [str(problem) for problem in raised.value.problems]


@pytest.mark.parametrize("case", specs.REFUSED_AT_APPLY)
def test_what_the_api_server_refuses_the_models_refuse_too(case):
    assert problems(specs.REFUSED_AT_APPLY[case][0])[0].startswith("spec")


@pytest.mark.parametrize("case", specs.INVALID)
def test_an_invalid_spec_is_told_the_place_and_the_cause(case):
    data, start = specs.INVALID[case]
    assert problems(data)[0].startswith(start)


@pytest.mark.parametrize("case", specs.REJECTED)
def test_what_elasticsearch_refuses_is_left_to_it_but_foreseen(case):
    assert len(list(find_refusals(parse_spec(specs.REJECTED[case][0], "name")))) == 1


def test_every_problem_is_found_in_one_go():
    found = problems(
        {"role_templates": [], "rules": {"any": [{"except": SRE}, {"field": {"a": 1.5}}]}, "enabled": "yes"}
    )
    assert [text.partition(": ")[0] for text in found] == [
        *("spec.role_templates", "spec", "spec.rules.any[0].except", "spec.rules.any[1].field.a", "spec.enabled")
    ]
    assert found[0].endswith("did you mean roleTemplates?")


@pytest.mark.parametrize(
    ("stored", "applied", "recovered"),
    [
        ({"field": {}}, {"field": {"dn": None}}, True),
        ({"all": [SRE, {"field": {}}]}, {"all": [SRE, {"field": {"dn": None}}]}, True),
        ({"all": [{"field": {"groups": "ops"}}, {"field": {}}]}, {"all": [SRE, {"field": {"dn": None}}]}, False),
        (
            {"all": [{"field": {"a": 1}}, {"field": {}}]},
            {"all": [{"field": {"a": True}}, {"field": {"dn": None}}]},
            False,
        ),
        (SRE, {"field": {"groups": "sre", "dn": None}}, False),
    ],
)
def test_nulls_are_recovered_only_when_they_are_all_that_is_missing(stored, applied, recovered):
    annotations = {nulls.LAST_APPLIED: json.dumps({"spec": {"rules": applied}})}
    assert nulls.recover_rules({"rules": stored}, annotations) == (applied if recovered else None)


def test_json_too_deep_to_parse_is_cut_and_its_neighbours_and_strings_are_kept():
    text = b'{"brackets": "' + b"[" * 500 + b'\\"", "deep": ' + b"[" * 5000 + b"]" * 5000 + b', "after": [1]}'
    parsed = jsontext.loads(text)
    assert parsed["brackets"] == "[" * 500 + '"'
    assert parsed["after"] == [1]
    assert jsontext.is_deeper_than(100, parsed["deep"])


@seed(1)
@settings(deadline=None, database=None)
@given(st.lists(st.text('"\\[]{}a', max_size=6), max_size=4))
def test_no_string_hides_depth_that_follows_it(strings):
    text = json.dumps(strings).encode()
    assert jsontext.loads(b"[" + text + b"," + b"[" * 5000 + b"]" * 5000 + b"]")[0] == strings


@pytest.mark.parametrize(
    "url",
    [
        "es:9200",
        "ftp://es",
        "https://",
        "https://u:secret@es",
        "https://es:x",
        "https://es/?a",
        "https://e s",
        "https://es\n/x",
        "https://a\\b",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(ValueError, match=r"https://|credentials") as raised:
        check_url(url)
    assert "secret" not in str(raised.value)


def test_addresses():
    assert check_url("https://[::1]:9200/es/") == "https://[::1]:9200/es"
    assert cloud_url("prod:" + "ZXhhbXBsZS5jb20kYWJjJGRlZg==") == "https://abc.example.com:443"
    assert cloud_url("ZXhhbXBsZS5jb206OTI0MyRhYmMkZGVm") == "https://abc.example.com:9243"


@pytest.mark.parametrize(
    ("operator", "values", "expected"),
    [("In", ["a"], [1, 0, 0]), ("NotIn", ["a"], [0, 1, 1]), ("Exists", [], [1, 1, 0]), ("DoesNotExist", [], [0, 0, 1])],
)
def test_selectors_match_as_in_kubernetes(operator, values, expected):
    selector = ConnectionSelector.parse({"matchExpressions": [{"key": "k", "operator": operator, "values": values}]})
    assert [selector.matches(labels) for labels in ({"k": "a"}, {"k": "b"}, {})] == expected


def test_the_generated_files_are_current():
    for name, content in generate.from_models().items():
        assert (generate.ROOT / name).read_text() == content, f"{name} is stale; run make generate"


def test_every_field_is_described_and_nothing_in_a_list_has_a_default():
    def walk(node, path, in_list):
        assert not (in_list and "default" in node), path
        for name, child in node.get("properties", {}).items():
            if name != "rules":
                assert child.get("description"), (*path, name)
                walk(child, (*path, name), in_list)
        if "items" in node:
            walk(node["items"], path, True)

    for crd in definitions():
        properties = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]
        walk({"properties": {key: properties[key] for key in ("spec", "status")}}, (), False)


def test_the_editors_schema_takes_good_manifests_and_finds_mistakes_at_any_depth():
    validator = jsonschema.Draft7Validator(manifest_schema())
    validator.check_schema(validator.schema)
    assert validator.is_valid(
        manifest("a", spec(rules=nested(8, {"all": [SRE, {"except": {"field": {"dn": [None]}}}]})))
    )
    assert validator.is_valid(manifest("a", {"eck": {"name": "logs"}}, "ElasticsearchConnection"))
    for wrong in (spec(rules=nested(8, {"any": [{"except": SRE}]})), spec(role="a"), spec(roles=[]), spec(refresh="x")):
        assert not validator.is_valid(manifest("a", wrong))
