"""The shims in `_compat` for the analysis, the errors and the JSON helpers behave as the releases did."""

import pytest

from rolemapper.analysis import formulas, prover
from rolemapper.elasticsearch import errors
from rolemapper.models import jsontext

PARTS = (formulas.opaque("a", ""), formulas.opaque("b", ""))


@pytest.mark.parametrize(("every", "join"), [(True, formulas.all_of), (False, formulas.any_of)])
def test_a_junction_is_an_and_or_an_or(every, join):
    formula = join(PARTS)
    assert formula == formulas.Junction(every, PARTS)
    assert formula != formulas.Junction(not every, PARTS)
    assert isinstance(formula, formulas.Junction)
    assert not isinstance(PARTS[0], formulas.Junction)
    assert formula.every is every
    assert list(formula) == [every, PARTS]


def test_a_constraint_takes_and_shows_its_clauses_as_demands():
    constraint = prover.Besides(demands=dict)
    assert constraint.clauses is dict
    assert constraint.demands is dict


def test_a_response_can_be_passed_as_an_answer():
    answer = errors.Answer("https://es", 401, True, None, b"", False)
    assert isinstance(errors.from_answer(answer=answer, body=None), errors.BadCredentials)
    assert isinstance(errors.from_read(answer=answer), errors.BadCredentials)


def test_an_objects_members_are_read_one_by_one_and_nothing_else_passes_for_one():
    assert list(jsontext.members(b' { "a\\"" : [1] , "b":{}}\n')) == [('a"', "[1]", [1]), ("b", "{}", {})]
    assert list(jsontext.members(b"{ }")) == []
    for text in (b"", b"[]", b'{"a":1', b'{"a":1,}', b'{"a":1 "b":2}', b'{"a":1}x', b'{,"a":1}'):
        with pytest.raises(ValueError, match="JSON"):
            list(jsontext.members(text))
