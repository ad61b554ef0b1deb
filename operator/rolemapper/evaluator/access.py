"""Works out a user's roles: the union over all enabled mappings that match. There is no order, and no deny."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.matching import Verdict, judge, refused_by_one_version
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json, quote

LOCAL = "mappings do not apply to native, file or reserved users"

_LOCAL_NAME = re.compile(r"(native|file)[-_]?(realm)?[-_]?[0-9]*", re.IGNORECASE)


@dataclass
class Effect:
    """What one mapping does for the user."""

    name: str
    enabled: bool
    verdict: Verdict
    roles: list[str] = field(default_factory=list)
    possible: list[str] = field(default_factory=list)  # The user gets these if the mapping does match.
    unknown: str | None = None
    unbounded: bool = False  # The unknown part could give any role, or fail the login.
    failure: str | None = None


@dataclass
class Access:
    """What a set of mappings does for one user. `failure` says why the login fails, if it does."""

    effects: list[Effect]
    failure: str | None

    @property
    def roles(self) -> list[str]:
        """The roles that the user certainly gets."""
        return [] if self.failure else sorted({role for effect in self.effects for role in effect.roles})

    @property
    def unknowns(self) -> list[Effect]:
        """The mappings whose effect is not known, and that might change the user's roles."""
        certain = set(self.roles)
        doubtful = (effect for effect in self.effects if effect.unknown and not self.failure)
        return [effect for effect in doubtful if effect.unbounded or not certain.issuperset(effect.possible)]


def evaluate(mappings: Mapping[str, Json], user: User, *, hints: bool = True) -> Access:
    """Returns the user's access under mappings in their stored form. With `hints`, it also explains near misses."""
    facts = user.facts()
    if user.is_local:
        verdicts = {name: judge(fields.get("rules"), facts) for name, fields in mappings.items()}
        unmatched = {name: replace(verdict, matched=False, note=LOCAL) for name, verdict in verdicts.items()}
        return Access([Effect(name, mappings[name]["enabled"] is True, unmatched[name]) for name in mappings], None)
    effects = [_effect(name, fields, facts, hints) for name, fields in mappings.items()]
    if _LOCAL_NAME.fullmatch(user.realm or ""):
        for effect in (effect for effect in effects if effect.verdict.matched):
            effect.verdict = replace(effect.verdict, note=f"{LOCAL}, and this realm's name suggests one of those")
    failures = [f"metadata {quote(key)} holds an object" for key, value in user.metadata.items() if _has_object(value)]
    failures += [f"in mapping {quote(effect.name)}, {effect.failure}" for effect in effects if effect.failure]
    return Access(effects, next(iter(failures), None))


def _has_object(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_has_object, value)))


def _effect(name: str, fields: Json, facts: Json, hints: bool) -> Effect:
    effect = Effect(name, fields["enabled"] is True, judge(fields.get("rules"), facts, hints=hints))
    if not effect.enabled or effect.verdict.matched is False:
        return effect
    if pattern := next(refused_by_one_version(fields.get("rules")), None):
        effect.verdict = replace(effect.verdict, matched=None, note=pattern.doubt)
    roles = list(fields.get("roles", ()))
    for item in fields.get("role_templates", ()):
        try:
            roles += templates.roles_from(item["template"], item["format"], facts)
        except LoginFails as failure:
            effect.failure = str(failure)
        except (CannotKnow, Refused) as doubt:
            effect.unknown, effect.unbounded = str(doubt), True
    if effect.verdict.matched:
        effect.roles = sorted(set(roles))
    else:
        effect.possible, effect.unknown = sorted(set(roles)), _first_doubt(effect.verdict)
        effect.unbounded, effect.failure = effect.unbounded or effect.failure is not None, None
    return effect


def _first_doubt(verdict: Verdict) -> str | None:
    return verdict.note or _first_doubt(next(child for child in verdict.children if child.matched is None))
