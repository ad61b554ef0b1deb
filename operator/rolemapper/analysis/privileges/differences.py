"""Finds the privileges that somebody has on one side of a comparison, and lacks on the other.

Only a role that is redefined, or that somebody newly has, can make a difference. Each of its privileges is split into
the parts that the other side's roles cover least, and the prover looks for a user who has none of those roles.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.changes import Conclusion
from rolemapper.analysis.privileges.combinations import Combinations
from rolemapper.analysis.privileges.coverage import Coverage, Point, scope_of
from rolemapper.analysis.privileges.patterns import EVERYTHING, Pattern, PatternIndex
from rolemapper.analysis.privileges.permissions import Limit, Patterns, Permission, actions_of
from rolemapper.analysis.privileges.population import Population
from rolemapper.text.words import listed, word

_MAY_READ_ROLES = re.compile(
    r"""
      (\b|\\[nrt])_user\b(?!\.(username|full_name|email|metadata)\b)  # The roles, or the whole user.
    | (?i:tojson)}}\s*\.\s*{{                                         # All that a template can see.
    | "template":\s*{\s*"id"                                          # A stored script.
    """,
    re.VERBOSE,
)
_CHANGED_QUERY = "the query changes, and which documents a query matches is not compared"
_QUERY_READS_ROLES = (
    "the query may read the names of the user's roles, and those change; if it does not need them, write it in the "
    "role and name only the fields that it needs, such as _user.username"
)
_MAY_BE_SYSTEM = "it depends on whether that is a system index on your server"


class Claim(NamedTuple):
    """One privilege on one pattern. With a `limit`, it is about the documents or fields that `partner` shows there."""

    permission: Permission
    privilege: str
    pattern: Pattern
    partner: Permission
    limit: Limit | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.permission.role, self.partner.role)))

    @property
    def actions(self) -> Patterns:
        """The actions that the claim is about. Those that only resolve names show no documents and no fields."""
        actions = actions_of(self.permission.kind, self.privilege)
        return tuple(item for item in actions if "admin/resolve/" not in item.text) if self.limit else actions


class Difference(NamedTuple):
    """A claim that holds for somebody on only one side, or may do so, with an example of the resource."""

    claim: Claim
    conclusion: Conclusion
    resource: str
    owner: str | None = None


class DifferenceFinder:
    """One direction of a comparison of privileges. `names_change` says that somebody's list of roles changes."""

    def __init__(self, population: Population, redefined: Collection[str], *, names_change: bool) -> None:
        self._population, self._redefined, self._names_change = population, redefined, names_change
        self._here, self._coverage = (
            population.here.catalog,
            Coverage(population.there.catalog, population.is_held_there),
        )
        self._claims: dict[object, dict[Claim, None]] = {}  # The claims about each privilege on each pattern.
        roles = filter(self._is_suspect, self._here.names)
        self.suspects = [own for role in roles for own in self._here.permissions(role)]  # These may be new to somebody.
        for claim in (claim for own in self.suspects for claim in self._claims_about(own)):
            self._claims.setdefault(claim[:3], {})[claim] = None

    def differences(self) -> Iterator[Difference]:
        """Yields a difference for each privilege and each pattern that has one."""
        for claims in self._claims.values():
            kept = None
            for claim in sorted(claims, key=lambda claim: claim.limit is not None):
                if difference := self._examine(claim, EVERYTHING, kept):
                    yield difference
                    # If the privilege itself is new to some, its limits are compared only for those who had the role.
                    kept = kept if claim.limit else claim.permission.role

    def difference_within(self, claim: Claim, within: Pattern) -> Difference | None:
        """Returns a difference that the claim's privilege or its limits make on the resources that match `within`."""
        return next(filter(None, (self._examine(item, within) for item in self._claims[claim[:3]])), None)

    def _is_suspect(self, role: str) -> bool:
        direction, doubts = self._population.direction, self._population.here.doubts
        if role in self._redefined or any(doubt.is_change and doubt.may_give(role) for doubt in doubts):
            return True
        if (role in direction.here.by_role or direction.open_templates) and any(direction.conclude(role)):
            return True
        return self._names_change and any(map(self._reads_roles, self._here.permissions(role)))

    def _reads_roles(self, permission: Permission) -> bool:
        return self._names_change and any(map(_MAY_READ_ROLES.search, permission.queries))

    def _claims_about(self, own: Permission) -> Iterator[Claim]:
        limits = (None, *Limit) if own.is_on_indices else (None,)
        for privilege, pattern, limit in product(own.privileges, own.resources, limits):
            yield Claim(own, privilege, pattern, own, limit)
        for other in self._here.merging_with(own):
            for limited, partner in ((own, other), (other, own)):
                if borrowed := [name for name in limited.privileges if name not in partner.privileges]:
                    for privilege, pattern, limit in product(borrowed, own.resources, limited.limits):
                        yield Claim(limited, privilege, pattern, partner, limit)

    def _examine(self, claim: Claim, within: Pattern, kept: str | None = None) -> Difference | None:
        """Returns the difference that a claim makes on the resources that match `within`, if there may be one."""
        scope, doubtful = scope_of(claim.permission, claim.partner, claim.pattern, within), None
        try:
            for point in self._coverage.points(scope, claim.actions):
                found = self._conclude_limit(claim, point, kept) if claim.limit else [self._conclude(claim, point)]
                for conclusion in filter(any, found):
                    doubt = _MAY_BE_SYSTEM if point.assumes_restricted else conclusion.doubt
                    difference = Difference(claim, conclusion._replace(doubt=doubt), point.resource, point.owner)
                    if not doubt:
                        return difference
                    doubtful = doubtful or difference
        except Undecided as error:
            return doubtful or Difference(claim, Conclusion(doubt=str(error)), claim.pattern.text)
        return doubtful

    def _conclude(self, claim: Claim, point: Point) -> Conclusion:
        """Returns whether somebody has the privilege here, and lacks it there."""
        vague = [item for item in point.near if item.may_include(claim.privilege)]
        names = sorted({name for item in vague for name in item.privileges})
        why = f"it is not known whether {listed(names)} includes {word(claim.privilege)}" if vague else ""
        return self._population.conclude(claim.roles, _alone(point.carriers), _alone(vague), why)

    def _conclude_limit(self, claim: Claim, point: Point, kept: str | None) -> Iterator[Conclusion]:
        """Yields whether somebody sees documents or fields here that they do not see there."""
        assert claim.limit
        limited = [item for item in point.carriers if EVERYTHING not in item.visible(claim.limit)]
        if not limited or (kept and kept not in (item.role for item in limited)):
            return
        keys = {item.key for item in limited}
        showing = dict.fromkeys([*point.carriers, *(item for item in point.near if item.key in keys)])
        index = PatternIndex((pattern, item) for item in showing for pattern in item.visible(claim.limit))
        for pattern in claim.partner.visible(claim.limit):
            is_query = claim.limit is Limit.QUERY and pattern != EVERYTHING
            is_volatile = is_query and self._reads_roles(claim.partner)
            perhaps, why = _alone(limited if is_query else ()), _QUERY_READS_ROLES if is_volatile else _CHANGED_QUERY
            for _, shown in index.least_covered([pattern]):
                same = (item for item in shown if not (is_volatile and Limit.QUERY in item.limits))
                yield self._population.conclude(claim.roles, _together(point.carriers, same), perhaps, why, kept)


def _alone(permissions: Iterable[Permission]) -> Combinations:
    return frozenset(frozenset([item.role]) for item in permissions)


def _together(carriers: Sequence[Permission], showing: Iterable[Permission]) -> Combinations:
    """Returns the roles that give the action and show the data. Two roles can do that, if their entries are merged."""
    own, shown = set(carriers), list(showing)
    pairs = ((item, other) for item in shown if item not in own for other in carriers if other.key == item.key)
    return _alone(item for item in shown if item in own) | {frozenset([item.role, other.role]) for item, other in pairs}
