from rolemapper.models.logins import Login
from tests.specs import users
from tests.unit.models.cost import calls_at_most
from tests.unit.policy.test_sessions import losers, stored

NAMES = [f"u{index}" for index in range(500)]


def in_groups(names, groups):
    return stored({"all": [users(*names), {"any": [{"field": {"groups": f"g{index}"}} for index in groups]}]})


def test_rules_too_large_to_compare_count_everyone_as_losing():
    before, after = in_groups(NAMES, range(10_000)), in_groups(NAMES, range(9_999, 0, -1))
    with calls_at_most(5_000_000):
        assert len(losers(before, after)) == 500


def test_users_with_the_same_conditions_are_compared_once():
    before, after = in_groups(NAMES, range(200)), in_groups(NAMES[1:], range(201))
    with calls_at_most(2_000_000):
        assert losers(before, after) == {Login("u0", "saml1")}


def test_five_hundred_users_with_a_rule_each_are_told_apart():
    before, after = (stored({"any": [users(name) for name in names]}) for names in (NAMES, NAMES[:-1]))
    assert losers(before, after) == {Login("u499", "saml1")}
