import pytest

from rolemapper.models.mapping import Mapping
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
    mapping = Mapping.from_body(body)
    assert GATE.permit(namespace, name, mapping) == expected
    assert GATE.revokes(namespace, name, mapping) == (expected is None)


def test_no_list_denies_but_only_a_list_revokes():
    mapping = Mapping.from_body({"roles": ["viewer"]})
    for tenants, revokes in ((None, False), ([], True)):
        gate = Tenancy("default", "home", tenants)
        assert (gate.permit("team", "m", mapping), gate.revokes("team", "m", mapping)) == (None, revokes)
