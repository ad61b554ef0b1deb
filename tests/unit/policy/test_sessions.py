from itertools import product

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.values import matches
from rolemapper.kinds.rolemapping.expiry.sessions import find_logouts
from rolemapper.models.logins import Login, Realm, UserKeys, as_literal, literal_of, logins_of
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Expiry
from rolemapper.models.problems import Invalid
from rolemapper.models.rolemapping import parse_spec
from tests.specs import SRE, users


def stored(rules, roles=("viewer",), enabled=True):
    return StoredMapping.from_body({"enabled": enabled, "roles": list(roles), "rules": rules})


def losers(before, after, **fields):
    return find_logouts(before, [after], Expiry(end_sessions=True, **fields))


@pytest.mark.parametrize(
    ("value", "literal"),
    [
        ("a?b\\c", "a?b\\c"),
        ("a\\*", "a*"),
        ("\\/a\\*\\\\", "/a*\\"),
        ("/a\\.b/", "a.b"),
        ('/"a.b"/', "a.b"),
        ("//", ""),
        *((pattern, None) for pattern in ("a*", "a\\*?", "a\\\\*", "/a.b/", "/\\d/", "/a|b/", "/@/", "/a\\/", "/a\\*")),
    ],
)
def test_only_a_string_that_matches_one_text_is_a_literal(value, literal):
    assert literal_of(value) == literal


@seed(1)
@settings(max_examples=500, database=None, deadline=None)
@given(st.text('/\\*?.ad@"é ', min_size=1, max_size=5), st.text('/\\*?.ad@"é ', max_size=5))
def test_an_escaped_name_matches_itself_and_no_other(name, other):
    value = as_literal(name)
    assert literal_of(value) == name
    assert matches("username", value, name) is True
    assert matches("username", value, other) == (other == name)


BOTH = users("ana", "ben")
IN_SRE = {"all": [BOTH, SRE]}


@pytest.mark.parametrize(
    ("before", "after", "lose"),
    [
        (stored(BOTH), None, "ana ben"),
        (stored(BOTH), stored(BOTH, enabled=False), "ana ben"),
        (stored(BOTH, enabled=False), None, ""),
        (stored(BOTH), stored(users("ana", "cy")), "ben"),
        (stored(BOTH), stored(BOTH, ["viewer", "editor"]), ""),
        (stored(BOTH, ["viewer", "editor"]), stored(BOTH), "ana ben"),
        (stored(BOTH), stored({"any": [users("ben"), users("ana")]}), ""),
        (stored(BOTH), stored(IN_SRE), "ana ben"),
        (stored(IN_SRE), stored(BOTH), ""),
        (stored(IN_SRE), stored({"all": [users("ana"), {"field": {"groups": ["sre", "ops"]}}]}), "ben"),
        (stored({"all": [BOTH, {"except": {"field": {"username": "ben"}}}]}), None, "ana"),
        (stored(users("ana", "", " ", 7)), None, "ana"),
    ],
)
def test_exactly_those_who_lose_something_are_named(before, after, lose):
    assert losers(before, after) == {Login(name, "saml1") for name in lose.split()}


TESTS = st.sampled_from(
    [SRE, {"field": {"groups": ["sre", "ops"]}}, {"field": {"username": "a*"}}, {"field": {"realm.name": "ldap1"}}]
    + [{"field": {"username": names}} for names in ("ana", "ben", ["ana", "ben"])]
)
RULES = st.recursive(
    TESTS | st.just(BOTH),
    lambda rule: (
        st.fixed_dictionaries({"any": st.lists(rule, min_size=1, max_size=3)})
        | st.fixed_dictionaries(
            {"all": st.lists(rule | st.builds(lambda r: {"except": r}, rule), min_size=1, max_size=3)}
        )
    ),
    max_leaves=6,
)


@seed(1)
@settings(max_examples=500, database=None, deadline=None)
@given(RULES, RULES)
def test_nobody_who_loses_a_role_is_missed(old, new):
    old = {"all": [users("ana", "ben", realm=["saml1", "ldap1"]), old]}
    named, realms = (
        losers(stored(old), stored(new), end_api_keys=True),
        losers(stored(old), stored(new), end_realms=True),
    )
    for name, realm, groups in product(("ana", "ben"), ("saml1", "ldap1"), ([], ["sre"], ["ops"])):
        facts = {"username": name, "realm.name": realm, "groups": groups}
        if judge(old, facts).matched and not judge(new, facts).matched:
            assert {Login(name, realm), UserKeys(name, realm, ("viewer",))} <= named
            assert Realm(realm) in realms


def test_keys_are_listed_with_the_roles_that_each_user_loses():
    found = losers(stored(BOTH, ["viewer", "editor"]), stored(users("ana"), ["viewer"]), end_api_keys=True)
    keys = {logout.username: logout.roles for logout in found if isinstance(logout, UserKeys)}
    assert keys == {"ana": ("editor",), "ben": ("editor", "viewer")}


def in_groups(*groups, realm="saml1"):
    return {"all": [{"field": {"realm.name": realm}}, {"field": {"groups": list(groups)}}]}


@pytest.mark.parametrize(
    ("before", "after", "realms"),
    [
        (in_groups("sre"), None, ["saml1"]),
        (in_groups("sre"), in_groups("sre", "ops"), []),
        (in_groups("sre", "ops"), in_groups("sre"), ["saml1"]),
        (in_groups("sre", realm=["saml1", "oidc1"]), in_groups("sre"), ["oidc1"]),
        (in_groups("sre", realm=["saml1", "", " "]), None, ["saml1"]),
        (users(*map(str, range(2000))), users(*map(str, range(2001))), []),
    ],
)
def test_a_realm_is_logged_out_only_if_someone_there_may_lose_a_role(before, after, realms):
    assert losers(stored(before), after and stored(after), end_realms=True) == set(map(Realm, realms))


def test_too_many_users_are_refused():
    names = [f"user{index}" for index in range(251)]
    assert len(logins_of(users(*names))) == 251
    with pytest.raises(ValueError, match="more than 500 pairs"):
        logins_of(users(*names, realm=["a", "b"]))


def test_a_marker_yields_no_blank_login_and_no_time_that_it_does_not_hold():
    terms = Expiry.read({"expiresAt": 5, "sessionsToEnd": [["", "r"], ["a", " "], ["a"], [1, 2], "ab", ["a", "r"]]})
    assert terms.pending_logouts == (Login("a", "r"),)
    assert terms.deadline == float("inf")


def test_a_marker_keeps_each_kind_of_logout_and_drops_the_blank_ones():
    pending = (Login("a", "r"), UserKeys("a", "r", ("x",)), UserKeys("b", "r", ("x",)), Realm("r"))
    marker = Expiry(pending_logouts=pending).to_json()
    assert marker == {
        "sessionsToEnd": [["a", "r"]],
        "realmsToEnd": ["r"],
        "apiKeysToEnd": [{"roles": ["x"], "users": [["a", "r"], ["b", "r"]]}],
    }
    marker["realmsToEnd"] += ["", " ", None, ["s"]]
    marker["apiKeysToEnd"] += [{"roles": ["x"], "users": [["", "r"], ["c"]]}, {"roles": [], "users": [["c", "r"]]}, 1]
    assert Expiry.read(marker).pending_logouts == pending


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ({"endSessions": None, "endApiKeys": True}, "spec.endApiKeys: has no effect without endSessions"),
        ({"endSessions": False, "sessionScope": "Realm"}, "spec.sessionScope: has no effect without endSessions"),
        ({"sessionScope": "Realm", "endApiKeys": True}, "spec.endApiKeys: cannot be combined with sessionScope"),
        ({"sessionScope": "realm"}, "must be 'Users' or 'Realm'"),
        ({"roles": None, "roleTemplates": [{"template": {"id": "x"}}], "endApiKeys": True}, "with roleTemplates"),
        ({"sessionScope": "Realm", "rules": SRE}, "realms that they do not list"),
        ({"sessionScope": "Realm", "rules": in_groups("sre", realm="saml*")}, "realms that they do not list"),
        ({"sessionScope": "Realm", "rules": in_groups("sre", realm=" ")}, "a realm's name is blank"),
        ({"rules": in_groups("sre")}, "set spec.sessionScope to Realm"),
    ],
)
def test_a_spec_that_cannot_keep_its_promise_is_invalid(spec, problem):
    with pytest.raises(Invalid, match=problem):
        parse_spec({"roles": ["viewer"], "rules": BOTH, "endSessions": True} | spec, "m")
