from itertools import product

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.values import matches
from rolemapper.kinds.rolemapping.expiry.sessions import losers
from rolemapper.models.logins import Login, as_literal, literal_of, logins_of
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Expiry
from tests.specs import SRE, users


def stored(rules, roles=("viewer",), enabled=True):
    return StoredMapping.from_body({"enabled": enabled, "roles": list(roles), "rules": rules})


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
    assert (literal_of(value), matches("username", value, name)) == (name, True)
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
    named = losers(stored(old), stored(new))
    for name, realm, groups in product(("ana", "ben"), ("saml1", "ldap1"), ([], ["sre"], ["ops"])):
        facts = {"username": name, "realm.name": realm, "groups": groups}
        if judge(old, facts).matched and not judge(new, facts).matched:
            assert Login(name, realm) in named


def test_too_many_users_are_refused():
    names = [f"user{index}" for index in range(251)]
    assert len(logins_of(users(*names))) == 251
    with pytest.raises(ValueError, match="more than 500 pairs"):
        logins_of(users(*names, realm=["a", "b"]))


def test_a_marker_yields_no_blank_login_and_no_time_that_it_does_not_hold():
    terms = Expiry.read({"expiresAt": 5, "sessionsToEnd": [["", "r"], ["a", " "], ["a"], [1, 2], "ab", ["a", "r"]]})
    assert (terms.pending_logouts, terms.deadline) == ((Login("a", "r"),), float("inf"))
