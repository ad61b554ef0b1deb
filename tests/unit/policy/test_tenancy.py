import pytest

from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Permit, Tenancy

TEAMS = {"namespaces": ["team-?"], "roles": ["{namespace}_*", "a[b]"], "names": ["{namespace}.*"]}
ANY_ROLE = {"namespaces": ["trusted"], "roles": ["*"], "allowAdopt": True}
GATE = Tenancy("default", "home", [Tenant.parse(entry) for entry in (TEAMS, ANY_ROLE)])


@pytest.mark.parametrize(
    ("namespace", "name", "body", "expected"),
    [
        ("home", "any", {"roles": ["superuser"]}, Permit(True)),
        ("team-a", "team-a.x", {"roles": ["team-a_x", "a[b]"]}, Permit(False)),
        ("team-a", "team-a.x", {"roles": ["ab"]}, None),
        ("team-a", "team-a.x", {"roles": ["team-a_x", "superuser"]}, None),
        ("team-a", "team-a.x", {"roles": ["a[b]\n"]}, None),
        ("team-a", "team-aXx", {"roles": ["team-a_x"]}, None),
        ("team-a", "team-b.x", {"roles": ["team-a_x"]}, None),
        ("team-ab", "team-ab.x", {"roles": ["team-ab_x"]}, None),
        ("my-team-a", "my-team-a.x", {"roles": ["my-team-a_x"]}, None),
        ("team-a", "team-a.x", {"role_templates": [{"template": {"source": "team-a_x"}}]}, None),
        ("team-a", "team-a.x", {"roles": ["team-a_x"], "run_as": ["elastic"]}, None),
        ("trusted", "any", {"role_templates": [{"template": {"source": "x"}}]}, Permit(True)),
    ],
)
def test_one_entry_must_allow_the_namespace_every_role_and_the_name(namespace, name, body, expected):
    mapping = StoredMapping.from_body(body)
    assert GATE.permit(TENANT_RULES, namespace, name, mapping) == expected
    assert GATE.revokes(TENANT_RULES, namespace, name, mapping, 0) == (expected is None)


def test_no_list_denies_but_only_a_list_revokes():
    mapping = StoredMapping.from_body({"roles": ["viewer"]})
    for tenants, revokes in ((None, False), ([], True)):
        gate = Tenancy("default", "home", tenants)
        assert gate.permit(TENANT_RULES, "team", "m", mapping) is None
        assert gate.revokes(TENANT_RULES, "team", "m", mapping, 0) == revokes


def denial(namespace, name, body):
    mapping = StoredMapping.from_body(body)
    assert GATE.permit(TENANT_RULES, namespace, name, mapping) is None
    return TENANT_RULES.explain(GATE, namespace, name, mapping)


@pytest.mark.parametrize(("namespace", "name"), [("team-a", "team-a.x"), ("team-a", "other"), ("outsider", "x")])
@pytest.mark.parametrize(
    ("body", "place", "fix"),
    [
        ({"roles": ["viewer", "superuser"]}, "spec.roles", "Ask for a narrower role"),
        ({"roles": ["*"]}, "spec.roles", "Name each role in full"),
        ({"roles": ["s?per*"]}, "spec.roles", "Name each role in full"),
        ({"role_templates": [{"template": {"source": "x"}}]}, "spec.roleTemplates", "List the roles in spec.roles"),
        ({"roles": ["viewer"], "run_as": ["elastic"]}, "spec.runAs", "Remove spec.runAs"),
    ],
)
def test_a_denial_offers_no_entry_that_would_allow_superuser(namespace, name, body, place, fix):
    message = denial(namespace, name, body)
    assert '"namespaces"' not in message
    assert place in message
    assert fix in message


def test_a_denial_offers_no_entry_in_which_the_namespace_spells_superuser():
    assert '"namespaces"' not in denial("super", "x", {"roles": ["{namespace}user"]})


def test_a_denial_offers_an_entry_for_ordinary_roles():
    entry = '[{"namespaces": ["team-a"], "roles": ["not_superuser"], "names": ["team-a.x"]}]'
    assert denial("team-a", "team-a.x", {"roles": ["not_superuser"]}).endswith(f"{entry}.")
