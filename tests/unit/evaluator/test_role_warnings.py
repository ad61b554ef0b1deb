"""The warnings about the spec of a role."""

from pathlib import Path

import pytest
import yaml

from rolemapper.evaluator.role_warnings import find_role_refusals, find_role_warnings
from rolemapper.kinds.role.tenant_rules import TENANT_RULES
from rolemapper.models.problems import Invalid
from rolemapper.models.role import parse_spec
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy

EXAMPLES = Path(__file__).parents[3] / "examples/roles"
EU = {"term": {"region": "eu"}}
MINE = {"term": {"owner": "{{_user.username}}"}}


def entry(*names, privileges=("read",), **fields):
    return {"names": list(names or ["logs-*"]), "privileges": list(privileges), **fields}


def indices(*entries):
    return {"indices": list(entries)}


@pytest.mark.parametrize(
    ("spec", "code", "text"),
    [
        (indices(entry("*", "-payments")), "not-an-exclusion", 'names[1]: "-payments" excludes nothing'),
        (indices(entry(fieldSecurity={"grant": ["*", "-card"]})), "not-an-exclusion", "fieldSecurity.except"),
        (indices(entry(fieldSecurity={"grant": ["*"], "except": ["-card"]})), "not-an-exclusion", "remove the dash"),
        (indices(entry(fieldSecurity={"grant": ["*"], "except": ["card,pin"]})), "joined-values", "except[0]"),
        (indices(entry("logs-* ")), "surrounding-space", "remove the space"),
        (indices(entry("Logs-*")), "index-capitals", "lower case"),
        (indices(entry("a-*, b-*")), "joined-values", "write a list"),
        (indices(entry("/^logs.*/")), "regex-anchor", "ordinary character"),
        (indices(entry("<logs-{now/d}>")), "never-matches", "date math"),
        (indices(entry("eu:logs")), "never-matches", "remoteIndices"),
        (indices(entry("home-{{_user.username}}")), "unresolved-variable", "plain text"),
        (indices(entry("logs\u2013*")), "confusable-character", "U+2013"),
        (indices(entry(fieldSecurity={"grant": ["*"], "except": ["c\u0430rd"]})), "confusable-character", "except[0]"),
        (indices(entry(privileges=["view_index_meta"])), "unknown-privilege", "did you mean view_index_metadata?"),
        (indices(entry(privileges=["manage_security"])), "unknown-privilege", "move it to spec.cluster"),
        ({"cluster": ["monitr"]}, "unknown-privilege", "did you mean monitor?"),
        ({"cluster": ["xyz"]}, "unknown-privilege", "_builtin"),
        ({"remoteIndices": [entry("Logs", clusters=["eu"])]}, "index-capitals", "spec.remoteIndices[0].names[0]"),
        (indices(entry(query=MINE)), "untemplated-query", "template"),
        (indices(entry(query='{"bool": {"filter": []}}')), "matches-every-document", "no clause"),
        (indices(entry(query=EU, privileges=["read", "write"])), "unrestricted-write", "limits only reading"),
        (
            indices(entry(query=EU), entry("*", privileges=["monitor"]), entry(privileges=["view_index_metadata"])),
            "lifted-restriction",
            "spec.indices[0].query: has no effect on the indices that spec.indices[2] also matches",
        ),
        (indices(entry("logs-1"), entry(fieldSecurity={"grant": ["a"]})), "lifted-restriction", "[1].fieldSecurity"),
    ],
)
def test_a_likely_mistake_gets_one_warning(spec, code, text):
    [warning] = find_role_warnings(parse_spec(spec, "a"))
    assert warning.code == code
    assert text in str(warning)


def test_a_correct_role_gets_none():
    spec = indices(
        entry("logs-*", ".ds-logs-?", "/[A-Z]+-<1-9>\\$/", query={"template": {"source": MINE}}),
        entry("logs-1", query=EU, privileges=["READ", "create_doc", "indices:data/read/*"]),
        entry("metrics-*", privileges=["all"]),
    )
    assert find_role_warnings(parse_spec(spec | {"cluster": ["Monitor", "cluster:monitor/*"]}, "a")) == []


def test_a_large_spec_gets_a_bounded_number_of_warnings():
    entries = [entry(f"A{number}", privileges=[f"x{number}"], query=EU) for number in range(2000)]
    assert len(find_role_warnings(parse_spec(indices(*entries, *[entry("b")] * 2000), "a"))) == 110


def test_a_pattern_that_no_version_would_store_is_a_refusal():
    spec = parse_spec(indices(entry("/a(/", "/a", "/[\\w\\.-]+/", "a/b")), "a")
    assert [problem.path[-1] for problem in find_role_refusals(spec)] == [0, 1]


def test_the_example_has_no_warning_and_its_tenant_entry_allows_it():
    role, mapping = yaml.safe_load_all((EXAMPLES / "payments.yaml").read_text())
    [tenant] = map(Tenant.parse, yaml.safe_load((EXAMPLES / "values.yaml").read_text())["tenants"])
    spec, namespace = parse_spec(role["spec"], "a"), role["metadata"]["namespace"]
    assert find_role_warnings(spec) == []
    assert Tenancy("default", "rolemapper", [tenant]).permit(TENANT_RULES, namespace, spec.name, spec.role())
    assert mapping["spec"]["roles"] == [spec.name]
    assert tenant.allows_role(namespace, spec.name)


def test_an_empty_name_among_the_hidden_fields_is_refused():
    with pytest.raises(Invalid, match=r"except\[1\]: is empty"):
        parse_spec(indices(entry(fieldSecurity={"grant": ["*"], "except": ["card", ""]})), "role")
