import pytest

from rolemapper.models.logins import literal_of, logins_of
from tests.specs import SRE, users
from tests.unit.models.cost import MIB, calls_at_most, memory_at_most

REALM = {"field": {"realm.name": "saml1"}}
NAMES = [f"u{index}" for index in range(500)]
EACH = {"any": [{"field": {"username": name}} for name in NAMES]}


def test_many_conditions_on_many_users_are_given_up():
    with calls_at_most(2_000_000), pytest.raises(ValueError, match="too complex"):
        logins_of({"all": [EACH, *[REALM] * 10_000]})


def test_conditions_on_other_fields_cost_nothing_for_each_user():
    with calls_at_most(500_000):
        assert len(logins_of({"all": [EACH, REALM, *[SRE] * 10_000]})) == 500


def test_large_sets_of_names_are_not_copied_for_every_realm():
    names = {"field": {"username": [f"u{index}" for index in range(5000)]}}
    realms = {"any": [{"field": {"realm.name": f"r{index}"}} for index in range(500)]}
    with memory_at_most(16 * MIB), pytest.raises(ValueError, match="split the mapping"):
        logins_of({"all": [names, realms, names]})


def test_five_hundred_users_may_be_written_in_any_usual_way():
    for rule in (users(*NAMES), {"all": [REALM, EACH, users(*NAMES)]}, {"any": [users(name) for name in NAMES]}):
        assert len(logins_of(rule)) == 500


@pytest.mark.parametrize("form", ["/{}/", "{}\\*"])
def test_a_long_literal_is_read_in_little_memory(form):
    with memory_at_most(4 * MIB):
        assert literal_of(form.format("a" * 500_000))
