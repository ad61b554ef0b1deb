"""Finds the queries and field limits that do not hold, because a user can get a second role that lifts them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.privileges.admins import AdminQuestion
from rolemapper.analysis.privileges.aliases import reachable
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.combinations import also_having
from rolemapper.analysis.privileges.indices import Share, share_of
from rolemapper.analysis.privileges.patterns import EVERYTHING, Pattern, find_in_each
from rolemapper.analysis.privileges.permissions import Kind, Limit, Permission
from rolemapper.analysis.prover import Constraint, Prover
from rolemapper.evaluator.users import User


class Lift(NamedTuple):
    """A role that lifts a limit of another role's entry, with an index where it does and a user who gets both."""

    limited: Permission
    limit: Limit
    lifter: Permission
    example_index: str
    user: User


class LiftFinder:
    """A finder of lifts under one set of mappings. It reports only those for which it has found a user."""

    def __init__(self, grants: Grants, catalog: Catalog) -> None:
        self._grants, self._catalog, self._prover = grants, catalog, Prover(grants)
        self._admins = AdminQuestion(catalog)

    def lifts_of(self, role: str, within: Pattern = EVERYTHING) -> Iterator[Lift]:
        """Yields one lift for each limit of the role that can be lifted on an index that matches `within`."""
        for own in self._catalog.permissions(role) if self._grants.givers(role) else ():
            for limit in own.limits if own.kind is Kind.INDEX else ():
                with suppress(Undecided):
                    if _reads(own) and (lift := next(self._lifts(own, limit, within), None)):
                        yield lift

    def _lifts(self, own: Permission, limit: Limit, within: Pattern) -> Iterator[Lift]:
        merged = self._catalog.merging_with(own)
        near = (item for pattern in own.resources for item in self._catalog.by_resource(Kind.INDEX).near(pattern))
        # An entry that is merged comes first. It is the surprising case, since it need not allow reading at all.
        for other in dict.fromkeys([*merged, *near]):
            can_lift = other.role != own.role and limit not in other.limits and (other.key == own.key or _reads(other))
            if not (can_lift and self._grants.givers(other.role)):
                continue
            if (admin := self._admins.about_roles(other.role)) and admin.through:
                continue  # No limit is meant to hold for an administrator.
            names = reachable(restricted=own.allows_restricted and other.allows_restricted)
            index = find_in_each([within], own.resources, other.resources, names)
            if index and (user := self._holder(own.role, other.role)):
                yield Lift(own, limit, other, index, user)

    def _holder(self, role: str, other: str) -> User | None:
        budget, both = ProofBudget(), also_having(Constraint(), self._grants, other)
        for grant in self._grants.givers(role):
            with suppress(Undecided):
                if user := self._prover.who_gets(self._grants, grant, role, both, budget):
                    return user
        return None


def _reads(permission: Permission) -> bool:
    return share_of("read", permission.privileges) >= Share.ACTIONS
