"""Which roles one user gets, and why."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.focus import could_give, named_roles, near_misses
from rolemapper.analysis.roles import RoleSet
from rolemapper.evaluator.access import Access, Effect
from rolemapper.evaluator.matching import Verdict
from rolemapper.models.findings import Finding
from rolemapper.text.jsontext import Json
from rolemapper.text.plain import as_plain_json
from rolemapper.text.words import listed

if TYPE_CHECKING:
    from rolemapper.analysis.privileges.one_user import IndexAccess

_MAY_BE_LOCAL = "a native or file realm may have looked the user up, and mappings do not apply to its users"
_UNMAPPED_GROUPS = (
    "With unmapped_groups_as_roles, the realm makes a role of each group that role_mapping.yml does not list."
)


class LoginFacts(NamedTuple):
    """What a saved `_authenticate` response says about a login, apart from the user's own fields."""

    assumed: tuple[str, ...] = ()  # What was guessed, because the response does not show it.
    roles: tuple[str, ...] | None = None  # The roles that Elasticsearch gave.
    by_token: bool = False
    is_local: bool = False
    may_be_local: bool = False
    from_directory: bool = False


class RoleDifference(NamedTuple):
    """How the roles in a saved response differ from those that the mappings give."""

    only_in_answer: tuple[str, ...]
    only_here: tuple[str, ...]
    causes: tuple[str, ...]

    def to_json(self) -> Json:
        return {"onlyInAnswer": self.only_in_answer, "onlyHere": self.only_here, "causes": self.causes}


@dataclass(frozen=True)
class ExplainReport:
    """The result of `explain`: one user's roles, and the mappings behind them."""

    unread: tuple[Finding, ...]
    unmatched_role_globs: tuple[str, ...]
    access: Access = field(repr=False)
    shown: Sequence[Effect] = field(repr=False)
    login: LoginFacts = field(repr=False)
    difference: RoleDifference | None = field(repr=False)
    missing_roles: Sequence[str] | None = field(repr=False)
    existing_roles: Set[str] | None = field(repr=False)  # None if no server was asked, or it could not list them.
    mapping_set: MappingSet = field(repr=False)
    index_access: "IndexAccess | None" = field(default=None, repr=False)  # Only if an index was asked about.

    def __repr__(self) -> str:
        return f"ExplainReport(roles={self.roles}, complete={self.complete})"

    @property
    def roles(self) -> list[str]:
        """The roles that the user certainly gets, as a new sorted list."""
        return self.access.roles

    @property
    def complete(self) -> bool:
        """Whether it is certain that the user gets no other role, and no other privilege on the index."""
        return not (self.access.unknowns or self.unread or (self.index_access and self.index_access.undecided))

    @property
    def privileges(self) -> list[str]:
        """Every named privilege that the user certainly has on the index that was asked about."""
        return list(self.index_access.privileges) if self.index_access else []

    @property
    def login_failure(self) -> str | None:
        """Why the login would fail, if it would."""
        return self.access.failure

    def to_json(self) -> Json:
        """Returns what `rolemapper explain -o json` prints."""
        return as_plain_json(
            {
                "roles": self.roles,
                "complete": self.complete,
                "loginFailure": self.login_failure,
                "assumed": self.login.assumed,
                "difference": self.difference.to_json() if self.difference else None,
                "unread": [gap.to_json() for gap in self.unread],
                "mappings": [_effect_json(effect, self.mapping_set, self.existing_roles) for effect in self.shown],
                "expired": self.mapping_set.ends.ended,
                "missingRoles": self.missing_roles,
                "unmatchedRoleGlobs": self.unmatched_role_globs,
                **(self.index_access.to_json() if self.index_access else {}),
            }
        )


def explain_access(
    known: MappingSet, access: Access, login: LoginFacts, role_globs: Sequence[str], existing_roles: Set[str] | None
) -> ExplainReport:
    """Returns the report on a user's access. `role_globs` choose the mappings that are shown, and change no role."""
    gaps = (*known.gaps, *(doubt.as_finding() for doubt in known.doubts))
    if login.may_be_local:
        access = Access(list(map(_as_undecided, access.effects)), None)
    shown, unmatched = _select(access.effects, known, role_globs)
    missing = _missing((role for item in access.effects for role in (*item.roles, *item.possible)), existing_roles)
    difference = _difference(access, login, gaps)
    return ExplainReport(gaps, tuple(unmatched), access, shown, login, difference, missing, existing_roles, known)


def _as_undecided(effect: Effect) -> Effect:
    """Returns the effect of a mapping on a user to whom mappings may not apply at all."""
    if not (effect.roles or effect.failure):
        return effect
    unbounded = effect.unbounded or effect.failure is not None
    return replace(effect, roles=[], possible=effect.roles, unknown=_MAY_BE_LOCAL, unbounded=unbounded, failure=None)


def _select(effects: Sequence[Effect], known: MappingSet, globs: Sequence[str]) -> tuple[Sequence[Effect], list[str]]:
    """Returns the mappings that could give a role that matches a glob, and the globs that found no mapping."""
    if not globs:
        return effects, []
    names = {
        glob: {effect.name for effect in effects if could_give(effect, known.mappings.get(effect.name, {}), roles)}
        for glob, roles in zip(globs, map(RoleSet, globs), strict=True)
    }
    shown = [effect for effect in effects if any(effect.name in found for found in names.values())]
    return shown, [glob for glob, found in names.items() if not found]


def _missing(roles: Iterable[str], existing: Set[str] | None) -> list[str] | None:
    return None if existing is None else sorted({role for role in roles if role not in existing})


def _difference(access: Access, login: LoginFacts, gaps: Sequence[Finding]) -> RoleDifference | None:
    if login.roles is None or set(login.roles) == set(access.roles):
        return None
    extra, missing = sorted(set(login.roles) - set(access.roles)), sorted(set(access.roles) - set(login.roles))
    doubtful = [item.name for item in access.unknowns if item.unbounded or set(item.possible) & set(extra)]
    causes = {
        f"The extra roles may come from {listed(doubtful)}, whose effect is not known here.": extra and doubtful,
        "The extra roles may come from the input that could not be read.": extra and gaps,
        "The extra roles may come from role_mapping.yml, which the API does not list, or from a mapping that is "
        "not in the input.": extra,
        _UNMAPPED_GROUPS: extra and login.from_directory,
        "The realm may split its groups at a delimiter, or take them from elsewhere.": extra and login.assumed,
        "Every user also gets the anonymous user's roles, if there is one.": extra,
        "A mapping in the input may not have been applied yet, or may go to another cluster.": missing,
        "The realm may take its groups or its DN from somewhere other than was assumed.": missing and login.assumed,
        "The response is for a token, which keeps the roles that it was created with; log in again.": login.by_token,
        "Sessions and realm caches keep the roles that the user had at login; log in again.": not login.by_token,
    }
    if login.is_local:
        causes = {"The roles are stored with the user; GET _security/user shows the roles of a native user.": True}
    return RoleDifference(tuple(extra), tuple(missing), tuple(text for text, holds in causes.items() if holds))


def _effect_json(effect: Effect, known: MappingSet, existing_roles: Set[str] | None) -> Json:
    return {
        "name": effect.name,
        "enabled": effect.enabled,
        "matched": effect.verdict.matched,
        "roles": effect.roles,
        "unknown": effect.unknown,
        "loginFailure": effect.failure,
        "rules": _verdict_json(effect.verdict),
        **known.ends.to_json(effect.name),
        "nearMatch": bool(near_misses(effect)),
        "missingRoles": _missing(named_roles(effect, known.mappings.get(effect.name, {})), existing_roles),
    }


def _verdict_json(verdict: Verdict) -> Json:
    node = {"type": verdict.operator, "matched": verdict.matched, "note": verdict.note}
    if verdict.operator == "field":
        return node | {"field": verdict.field, "expected": verdict.expected, "actual": verdict.actual}
    return node | {"rules": [_verdict_json(child) for child in verdict.children]}
