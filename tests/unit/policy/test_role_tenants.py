"""Which roles a tenant may define."""

import json

import pytest

from rolemapper.kinds.role import limits
from rolemapper.kinds.role.tenant_rules import TENANT_RULES
from rolemapper.models.role import parse_spec
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy

DEFINES = {"names": ["{namespace}_*"], "indices": ["{namespace}.*"], "kibanaSpaces": ["{namespace}"]}
COMPLEX = "/team\\.a&.*a.{24}&.*b|.*a.{24}&.*c.{24}/"


def reading(*names, privileges=("read",), **entry):
    return {"indices": [{"names": list(names or ["team.*"]), "privileges": list(privileges), **entry}]}


def tenancy(*changes):
    entries = [{"namespaces": ["team"], "roles": [], "definesRoles": DEFINES | change} for change in changes or [{}]]
    return Tenancy("default", "home", [Tenant.parse(entry) for entry in entries])


def denial(role, *changes, name="team_a", namespace="team"):
    """Returns the message, or None if the role is allowed. The operator only ever has a large role's summary."""
    role = (role if isinstance(role, StoredRole) else parse_spec(role, "a").role()).summary()
    tenants = tenancy(*changes)
    if tenants.permit(TENANT_RULES, namespace, name, role):
        return None
    return TENANT_RULES.explain(tenants, namespace, name, role)


@pytest.mark.parametrize(
    ("spec", "change"),
    [
        ({"description": "Nothing", "metadata": {"a": 1}}, {}),
        (reading("team.a", "team.*", "team.?-*", "team\\.a*", "team."), {}),
        (reading("/team\\.(logs|metrics)-[0-9]+/", "/team\\..*&~(team\\.audit.*)/", "/(team\\.\\d)?/"), {}),
        (reading(*(f"/team\\.(logs|metrics)-{number}-[0-9]{{4}}/" for number in range(25))), {}),
        (reading(*(f"team.{number}-*" for number in range(5000))), {}),
        (reading("a*"), {"indices": ["a", "a?*"]}),
        (reading("*", "/@/"), {"indices": ["*"]}),
        (reading(privileges=["READ", "view_index_metadata"]), {}),
        (reading(privileges=["create_doc"]), {"indexPrivileges": ["Write"]}),
        (reading(query={"term": {"a": "x" * 5000}}, fieldSecurity={"grant": []}, allowRestrictedIndices=False), {}),
        ({"cluster": ["monitor"]}, {"clusterPrivileges": ["monitor"]}),
        ({"kibana": [{"spaces": ["team"], "feature": {"discover": ["all"]}}]}, {}),
        ({"kibana": [{"base": ["read"]}]}, {"kibanaSpaces": ["*"]}),
    ],
)
def test_a_role_within_the_entry_is_allowed(spec, change):
    assert denial(spec, change) is None


@pytest.mark.parametrize(
    ("spec", "change", "message"),
    [
        (reading("*"), {}, '"*" can match "a", which is outside the allowed indices, ["team.*"]'),
        (reading("team.a", "payments"), {}, '"payments" is outside'),
        (reading("team?a"), {}, 'can match "teamaa"'),
        (reading("/team.*/"), {}, 'can match "team"'),
        (reading("/team\\.a|payments/"), {}, 'can match "payments"'),
        (reading("/~(team\\..*)/"), {}, "is outside"),
        (reading("Team.a"), {}, "is outside"),
        (reading("<team.{now/d}>"), {}, "is outside"),
        (reading("a*"), {"indices": ["a?"]}, 'can match "a"'),
        (reading(), {"indices": []}, "is outside"),
        (reading("/a\\d/"), {"indices": [f"a{digit}" for digit in range(10)]}, 'can match "ad"'),  # On version 7.
        (reading("/a[\\.-0]/"), {"indices": ["a.", "a/", "a0"]}, 'can match "a-"'),  # On version 9.
        (reading("team", "*/team|@/*"), {"indices": ["*team*"]}, "could not be proved"),
        (reading(COMPLEX), {}, "too many or too complex"),
        (reading("/team\\.(/"), {}, "Elasticsearch would refuse"),
        (reading("team.a:*"), {}, "remote cluster"),
        (reading("team.a::failures"), {}, "selector"),
        (reading(privileges=["write"]), {}, "extend definesRoles.indexPrivileges"),
        (reading(privileges=["read"]), {"indexPrivileges": ["manage", "write"]}, "not among the allowed"),
        (reading(privileges=["indices:data/read/*"]), {"indexPrivileges": ["all", "indices:data/read/*"]}, "action"),
        (reading(allowRestrictedIndices=True), {"indices": ["*"]}, "never have allowRestrictedIndices"),
        ({"cluster": ["MANAGE_SECURITY"]}, {"clusterPrivileges": ["manage"]}, "the whole cluster"),
        ({"cluster": ["cluster:admin/*"]}, {"clusterPrivileges": ["all"]}, "action"),
        ({"runAs": ["team"]}, {}, "spec.runAs: "),
        ({"global": {"profile": {"write": {"applications": ["a"]}}}}, {}, "spec.global: "),
        ({"remoteIndices": reading(clusters=["a"])["indices"]}, {}, "spec.remoteIndices: "),
        ({"remoteCluster": [{"clusters": ["a"], "privileges": ["monitor_stats"]}]}, {}, "spec.remoteCluster: "),
        ({"kibana": [{"base": ["read"]}]}, {"kibanaSpaces": ["?", "team*"]}, "for every space"),
        ({"kibana": [{"spaces": ["team", "default"], "base": ["read"]}]}, {}, 'the space "default"'),
        (
            {
                "applications": [
                    {"application": "kibana-.kibana", "privileges": ["space_read"], "resources": ["space:team"]}
                ]
            },
            {},
            "Use spec.kibana",
        ),
    ],
)
def test_a_role_that_reaches_further_is_denied_even_if_it_is_large(spec, change, message):
    assert message in denial(spec, change)
    padding = reading(query={"term": {"a": "x" * 5000}}, privileges=["none"])["indices"]
    assert denial(spec | {"indices": spec.get("indices", []) + padding}, change)


@pytest.mark.parametrize(
    "change",
    [
        {"application": "*"},
        {"privileges": ["*"]},
        {"privileges": ["all"]},
        {"privileges": ["reserved_ml_admin"]},
        {"privileges": ["feature_*.all"]},
        {"resources": ["space:team*"]},
        {"resources": ["space:team", "*"]},
    ],
)
def test_a_stored_role_may_have_only_the_applications_that_kibana_entries_make(change):
    body = parse_spec({"kibana": [{"spaces": ["team"], "base": ["all"]}]}, "a").body()
    spaces = {"kibanaSpaces": ["team*"]}
    assert denial(StoredRole.from_body(body), spaces) is None
    assert denial(StoredRole.from_body({"applications": [body["applications"][0] | change]}), spaces)


@pytest.mark.parametrize("body", [{"later": ["all"]}, reading(later=True), {"indices": ["(too large to read)"]}])
def test_a_stored_field_that_is_not_understood_is_denied(body):
    assert denial(StoredRole.from_body(body))


def test_one_entry_must_allow_the_name_and_the_whole_role():
    other = {"names": ["shared"], "indices": ["shared.*"]}
    assert denial(reading("shared.a"), {}, other, name="shared") is None
    assert "is outside" in denial(reading("shared.a"), {}, other)
    assert "a single one" in denial(reading("team.a", "shared.a"), {}, {"indices": ["shared.*"]})
    assert 'the names ["team_*"], but not "admin"' in denial(reading(), name="admin")


def test_no_tenant_defines_roles_by_default_and_no_message_offers_what_it_asked_for():
    everything = parse_spec(reading("*", privileges=["all"]) | {"cluster": ["all"]}, "a").role()
    tenants = Tenancy("default", "home", [Tenant.parse({"namespaces": ["*"], "roles": ["*"], "allowAdopt": True})])
    assert tenants.permit(TENANT_RULES, "home", "a", everything)
    assert not tenants.permit(TENANT_RULES, "team", "a", parse_spec({}, "a").role())
    offered = TENANT_RULES.explain(tenants, "team", "a", everything).partition("such as ")[2].rstrip(".")
    assert json.loads(offered) == {"names": ["{namespace}_*"], "indices": ["{namespace}.*"]}
    assert "extend" not in denial({"cluster": ["all"]})


def test_a_proof_is_made_once_and_only_for_a_name_that_the_namespace_may_use(monkeypatch):
    proofs, prove = [], limits._prove
    monkeypatch.setattr(limits, "_PROOFS", limits._Proofs())
    monkeypatch.setattr(limits, "_prove", lambda *arguments: proofs.append(arguments) or prove(*arguments))
    assert denial(reading(COMPLEX), name="admin")
    assert denial(reading(COMPLEX), namespace="other")
    assert denial(reading("team.*")) is None
    assert not proofs
    assert denial(reading(COMPLEX)) == denial(reading(COMPLEX) | {"description": "Again"})
    assert len(proofs) == 1
    assert denial(reading(COMPLEX), {"indices": ["*"]}) is None
