"""Checks every proof against a search of all users over a small alphabet, and every example with the evaluator."""

import random
from collections import Counter
from itertools import combinations, product

import pytest

from rolemapper.analysis import directory, fields, grants, texts
from rolemapper.analysis.access_paths import review
from rolemapper.analysis.changes import compare
from rolemapper.analysis.formulas import of_rule
from rolemapper.analysis.guarantees import check_guarantee
from rolemapper.analysis.index import Index
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.users import User
from tests import proofs


def words(alphabet, longest):
    return ["".join(chars) for length in range(1, longest + 1) for chars in product(alphabet, repeat=length)]


def sets(items):
    return [list(chosen) for size in range(3) for chosen in combinations(items, size)]


ROUNDS = 80
SCALARS = ["a", "ab", "b", "", "1", 1, 2, True, False]
DN_PIECES = ["a=b", "A=B", " a = b", "a=\\62", "a=c", "a=b+c=a", "c=a+a=b", 'a="b"', "a=#040162", "a=b\\", "b"]
# For each field: the values that rules are made of, and all the values that users may have.
WORLDS = {
    "username": (["a", "ab", "a*", "*b", "?*a", "/a+/", "/~(a@)/", "/@a@&@b@/", "/(ab)*/", "A"], words("abA", 4)),
    "groups": (["a", "A", "aß", "a*", "A*", "*B", "*SS", "/a./", "/~(@a@)/", "/[ab]+/"], sets(words("aAbß", 2))),
    "dn": (
        [None, "a=b", "A = B", "a=b,a=c", "*,a=b", "*, A=B", "a=*", "A=*", "*=c", "/a=[bc]/", "a=b+c=a", "*"],
        [None, *DN_PIECES, *(f"{a}{mark}{b}" for a in DN_PIECES for mark in ",;" for b in DN_PIECES)],
    ),
    "metadata.x": ([None, "a", "a*", "*", "1", 1, 2, True], [None, *SCALARS, *sets(SCALARS)]),
}
TEMPLATES = [
    ("string", "{{FIELD}}"),
    ("string", "{{FIELD}}b"),
    ("string", "{{#FIELD}}a{{/FIELD}}{{^FIELD}}b{{/FIELD}}"),
    ("json", '["{{FIELD}}", "b"]'),
    ("string", "{{FIELD}}{{username}}"),
    ("json", '[{{#FIELD}}"{{.}}",{{/FIELD}}null]'),
    ("json", "{{#tojson}}FIELD{{/tojson}}"),
    ("json", '[{{#groups}}"a{{.}}",{{/groups}}"b"]'),
]


def user_with(field, value):
    facts = {"metadata": {"x": value}} if field.startswith("metadata") else {field: value}
    return User.parse({"username": "u", "realm": "r"} | (facts if value is not None else {}))


def some_rule(chance, field, depth=2):
    if not depth or chance.random() < 0.3:
        return {"field": {field: chance.choice(WORLDS[field][0])}}
    one, other = (some_rule(chance, field, depth - 1) for _ in range(2))
    return chance.choice([{"any": [one, other]}, {"all": [one, other]}, {"all": [one, {"except": other}]}])


def some_mapping(chance, field):
    mapping = {"enabled": True, "rules": some_rule(chance, field)}
    if chance.random() < 0.7:
        return mapping | {"roles": ["a"]}
    format, source = chance.choice(TEMPLATES)
    return mapping | {"role_templates": [{"template": {"source": source.replace("FIELD", field)}, "format": format}]}


def roles_of(mappings, user):
    """Returns the user's roles, or None if they are not known."""
    access = evaluate(mappings, user, hints=False)
    return None if access.unknowns else access.roles


def contradictions(field, counts):
    """Yields each contradiction as it is found, so a caller that needs only one can stop. It also counts the proofs."""
    chance, users = random.Random(1), [user_with(field, value) for value in WORLDS[field][1]]
    for _ in range(ROUNDS):
        kept = some_mapping(chance, field)
        old, new = ({"kept": kept, "other": some_mapping(chance, field)} for _ in range(2))
        changes = compare(old, new).roles
        held = [(roles_of(old, user), roles_of(new, user)) for user in users]
        named = [role for item in (*old.values(), *new.values()) for role in item.get("roles", ())]
        yield from ((old, new, role) for pair in held for role in proofs.unforeseen(changes, pair, named))
        for change in changes:
            for conclusion, has, lacks in ((change.gains, new, old), (change.loses, old, new)):
                counts["proved"] += not any(conclusion)
                if (user := conclusion.evidence and conclusion.evidence.user) and not (
                    change.role in evaluate(has, user).roles and change.role not in evaluate(lacks, user).roles
                ):
                    yield old, new, user
        yield from _other_statements(new, some_rule(chance, field, 1), users, [after for _, after in held])


def _other_statements(mappings, condition, users, held):
    holders = [user for user, roles in zip(users, held, strict=True) if any(role[:1] == "a" for role in roles or ())]
    if check_guarantee(grants.Grants(mappings), "a*", condition).holds:
        yield from ((mappings, condition, user) for user in holders if not judge(condition, user.facts()).matched)
    result = review(mappings)
    if holders and not any(item.role[:1] in "a*" or item.family for item in result.roles):
        yield mappings, "has no access path to the role"
    for name in (*result.void, *result.redundant):
        rest = {key: item for key, item in mappings.items() if key != name}
        pairs = zip(held, (roles_of(rest, user) for user in users), strict=True)
        yield from ((mappings, name) for pair in pairs if None not in pair and pair[0] != pair[1])


@pytest.mark.parametrize("field", WORLDS)
def test_a_search_of_all_users_agrees_with_every_proof(field):
    counts = Counter()
    assert next(contradictions(field, counts), None) is None
    assert counts["proved"] > 20


SABOTAGE = {
    "gives a user one group": (
        "groups",
        fields.Fields,
        "_items",
        lambda _: lambda *given: [fields.Fields._text(*given)],
    ),
    "forgets normal forms": (
        "dn",
        directory,
        "match_tests",
        lambda real: lambda v: directory.MatchTests(real(v).written, ()),
    ),
    "finds no text": ("username", texts._Search, "run", lambda real: lambda self: None),
    "forgets failed logins": ("username", grants.RoleGrant, "fails", lambda real: False),
}


@pytest.mark.parametrize("how", SABOTAGE)
def test_that_search_notices_an_analysis_that_is_broken(monkeypatch, how):
    field, owner, name, breaker = SABOTAGE[how]
    monkeypatch.setattr(owner, name, breaker(getattr(owner, name)))
    assert next(contradictions(field, Counter()), None)


def test_the_index_leaves_out_no_rule_that_matches():
    pairs, index, skipped = proofs.Pairs(3), Index(of_rule), 0
    index.items = [item["rules"]["all"][1] for _ in range(40) for item in pairs.pair()[0].values()]
    for user in (User.parse(pairs.cases.user()) for _ in range(150)):
        near = {id(rule) for rule in index.near(user)}
        rest = [rule for rule in index.items if id(rule) not in near]
        assert [rule for rule in rest if judge(rule, user.facts(), hints=False).matched is not False] == []
        skipped += len(rest)
    assert skipped > 5000
