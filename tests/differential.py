"""Holds `explain` to real logins. `make differential` runs it at length; CI runs a few hundred logins."""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, field

from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User
from rolemapper.evaluator.warnings import find_refusals
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.rolemapping import parse_spec
from tests.cases import Cases
from tests.lab.lab import running_elasticsearch

MAPPINGS_PER_ROUND = 20
LOGINS_PER_ROUND = 40


@dataclass
class Result:
    counts: Counter = field(default_factory=Counter)
    kinds: Counter = field(default_factory=Counter)
    disagreements: list = field(default_factory=list)


def real_roles(elasticsearch, user):
    """None if the login fails."""
    claims = {key.removeprefix("jwt_claim_"): value for key, value in user["metadata"].items()}
    claims |= {key: user[key] for key in ("dn", "groups") if user[key] is not None}
    answer = elasticsearch.authenticate(user["username"], user["realm"], **claims)
    return sorted(answer.json()["roles"]) if answer.ok else None


def store_round(elasticsearch, cases, result, *, fragile=False):
    """Fills the server with new mappings, and returns their specs."""
    specs = {}
    while len(specs) < MAPPINGS_PER_ROUND:
        name = f"m{len(specs)}"
        spec = parse_spec(cases.spec(name, may_fail_logins=fragile and not specs), name)
        refresh = "true" if len(specs) == MAPPINGS_PER_ROUND - 1 else "false"
        answer = elasticsearch.call("POST", f"/_security/role_mapping/{name}?refresh={refresh}", spec.body())
        result.counts["mappings" if answer.ok else "mappings refused"] += 1
        if answer.ok == any(find_refusals(spec)):
            result.disagreements.append({"rules": spec.rules, "elasticsearch": answer.text})
        if answer.ok:
            specs[name] = spec
    return specs


def compare(elasticsearch, seed, logins):
    cases, result = Cases(seed), Result()
    for round in range(logins // LOGINS_PER_ROUND):
        specs = store_round(elasticsearch, cases, result, fragile=round % 5 == 4)
        mappings = {name: StoredMapping.from_body(spec.body()).fields for name, spec in specs.items()}
        for _ in range(LOGINS_PER_ROUND):
            user = cases.user()
            access, real = evaluate(mappings, User.parse(user)), real_roles(elasticsearch, user)
            ours = None if access.failure else access.roles
            result.counts.update(
                {"logins": 1, "logins that fail": real is None, "logins not fully known": bool(access.unknowns)}
            )
            result.counts["mappings that matched"] += sum(effect.verdict.matched is True for effect in access.effects)
            if not _agree(access, ours, real):
                differing = {role.partition(":")[0] for role in set(ours or ()) ^ set(real or ())}
                suspects = {name: fields for name, fields in mappings.items() if name in differing}
                result.disagreements.append({"user": user, "ours": ours, "real": real, "suspects": suspects})
    result.kinds = cases.kinds
    return result


def _agree(access, ours, real):
    """Where `explain` says that it cannot know what a template adds, every role that it does claim must be real."""
    if not access.unknowns:
        return ours == real
    if any(effect.verdict.matched is None for effect in access.unknowns):
        return False
    names = {effect.name for effect in access.effects}
    return real is None or (set(ours) <= set(real) and set(ours) & names == set(real) & names)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logins", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with running_elasticsearch() as server:
        outcome = compare(server, options.seed, options.logins)
    print(*outcome.disagreements[:20], sep="\n")
    print(dict(outcome.counts), dict(outcome.kinds), f"{len(outcome.disagreements)} disagreements", sep="\n")
    sys.exit(bool(outcome.disagreements))
