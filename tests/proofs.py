"""`make proofs`: checks what `diff` says about generated pairs of mapping sets against real logins."""

import argparse
import copy
import json
import sys
from collections import Counter

from rolemapper.analysis.changes import compare
from rolemapper.analysis.words import user_json
from rolemapper.evaluator.warnings import find_refusals
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.rolemapping import parse_spec
from rolemapper.text.globs import compile_glob
from tests.cases import Cases
from tests.differential import real_roles
from tests.lab.lab import running_elasticsearch

NAMED, SAMPLES = [f"r{index}" for index in range(6)], 25
# The lab has only these realms, so an example from any other realm could not log in.
LAB_REALMS = {"field": {"realm.name": ["saml1", "ldap1"]}}


class Pairs:
    """A generator of random sets of mappings, and of changes to them."""

    def __init__(self, seed):
        self.cases = Cases(seed)
        self.random = self.cases.random

    def pair(self):
        """Returns a set of mappings before and after a change, as Elasticsearch stores them."""
        old, new = [], []
        for role in NAMED:
            specs = [self._spec(role) for _ in range(self.random.choice([1, 1, 2]))]
            old += specs
            new += [changed for spec in specs for changed in self._changed(copy.deepcopy(spec), role)]
        self.random.shuffle(new)
        return [{f"m{index}": _stored(spec) for index, spec in enumerate(specs)} for specs in (old, new)]

    def _spec(self, role):
        while True:
            spec = self.cases.spec(role, may_fail_logins=self.random.random() < 0.01)
            # An example is always printable, so a rule that only a name with a tab matches is rightly undecided.
            if not any(find_refusals(parse_spec(spec, role))) and "\\t" not in json.dumps(spec).lower():
                return spec

    def _changed(self, spec, role):
        rules, other = spec["rules"], self._spec(role)
        extra = other["rules"]
        edits = {
            "rewritten": lambda: [self._rewritten(rules)],
            "split": lambda: [{"all": [rules, extra]}, {"all": [rules, {"except": extra}]}],
            "edited": lambda: [self._edited(rules, extra)],
            "widened": lambda: [{"any": [rules, extra]}],
            "narrowed": lambda: [{"all": [rules, self.random.choice([extra, {"except": extra}])]}],
            "removed": list,
        }
        [edit] = self.random.choices([*edits, "grants otherwise"], [4, 3, 5, 1, 1, 0.5, 1])
        self.cases.kinds[edit] += 1
        return [spec | {"rules": rule} for rule in edits[edit]()] if edit in edits else [other | {"rules": rules}]

    def _rewritten(self, rule):
        [(key, body)] = rule.items()
        if key == "field":
            [(name, values)] = body.items()
            return {"any": [{key: {name: value}} for value in values]} if isinstance(values, list) else rule
        if key == "except":
            return {key: self._rewritten(body)}
        return {key: [self._rewritten(item) for item in reversed(body)]}

    def _edited(self, rule, extra):
        """Returns the rule with one field test replaced, or with a small change to its value."""
        [(key, body)] = rule.items()
        if key == "except":
            return {key: self._edited(body, extra)}
        if key != "field":
            at = self.random.randrange(len(body))
            return {key: [*body[:at], self._edited(body[at], extra), *body[at + 1 :]]}
        [(name, value)] = body.items()
        if not isinstance(value, str) or value.startswith("/") or not value:
            return extra
        edits = [f"{value}*", f"*{value}", value.swapcase(), value.lower(), value[:-1] or "a", value.replace("*", "?*")]
        return {key: {name: self.random.choice(edits)}}


def _stored(spec):
    return StoredMapping.from_body(
        parse_spec(spec | {"rules": {"all": [LAB_REALMS, spec["rules"]]}}, "m").body()
    ).fields


def check(seed, roles, log_in, compare=compare):
    """Returns the counts and the errors. `log_in(mappings, users)` gives each user's roles, if they are known."""
    pairs, counts, errors = Pairs(seed), Counter(), []
    while counts["roles"] < roles:
        old, new = pairs.pair()
        changes = compare(old, new).roles
        claims = [
            (change.role, side, user_json(conclusion.evidence.user))
            for change in changes
            for side, conclusion in enumerate((change.loses, change.gains))
            if conclusion.evidence
        ]
        users = [*(user for *_, user in claims), *(pairs.cases.user() for _ in range(SAMPLES))]
        if None in (sides := [log_in(old, users), log_in(new, users)]):
            counts["pairs refused"] += 1
            continue
        logins = list(zip(*sides, strict=True))
        found = [
            f"{user} does not {('lose', 'gain')[side]} {role}"
            for (role, side, user), held in zip(claims, logins, strict=False)
            if None not in held and not (role in held[side] and role not in held[1 - side])
        ]
        for user, held in zip(users, logins, strict=True):
            found += [f"{user} shows a change of {role}" for role in unforeseen(changes, held, NAMED)]
        errors += [{"fault": fault, "old": old, "new": new} for fault in found]
        asked = {change.role for change in changes} | set(NAMED)
        undecided = {change.role for change in changes if change.gains.doubt or change.loses.doubt}
        counts.update({"pairs": 1, "roles": len(asked), "undecided": len(undecided), "examples": len(claims)})
        counts.update({"proved unchanged": len(asked) - len(changes), "logins": 2 * len(users)})
        counts.update(
            f"since {(c.gains.doubt or c.loses.doubt).partition(', ')[2][:45]}" for c in changes if c.role in undecided
        )
    return counts, pairs.cases.kinds, errors


def unforeseen(changes, held, named):
    """Yields the roles that differ between one user's two logins, though they were proved not to."""
    if None in held:
        return
    for side, key in enumerate(("loses", "gains")):
        open_ = [change for change in changes if any(getattr(change, key))]
        for role in set(held[side]) - set(held[1 - side]):
            families = (change.family for change in open_ if change.family and role not in named)
            if role not in (change.role for change in open_) and not any(
                compile_glob(f).fullmatch(role) for f in families
            ):
                yield role


def on_server(elasticsearch):
    def log_in(mappings, users):
        stale = set(elasticsearch.mappings()) - set(mappings)
        for name in stale:
            elasticsearch.delete(name, "false")
        for index, (name, fields) in enumerate(mappings.items(), 1):
            refresh = str(index == len(mappings)).lower()
            if not elasticsearch.call("POST", f"/_security/role_mapping/{name}?refresh={refresh}", fields).ok:
                elasticsearch.clear()
                return None  # Elasticsearch refused a pattern as too complex.
        return [real_roles(elasticsearch, user) or [] for user in users]

    return log_in


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roles", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with running_elasticsearch() as server:
        totals, kinds, wrong = check(options.seed, options.roles, on_server(server))
    print(*wrong[:20], dict(totals), dict(kinds), f"{len(wrong)} contradictions", sep="\n")
    sys.exit(bool(wrong) or totals["undecided"] > totals["roles"] * 0.02)
