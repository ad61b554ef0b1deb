"""Everyone whom a comparison of privileges is about: the users of the mappings, and those who get roles otherwise."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.changes import Conclusion, Direction, Evidence
from rolemapper.analysis.forecast.doubts import Doubt
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.combinations import Combinations, CombinationSearch, covers
from rolemapper.analysis.prover import Constraint
from rolemapper.evaluator.users import User
from rolemapper.models.accounts import LiveFacts, NativeUser
from rolemapper.text.words import word


class Side(NamedTuple):
    """The roles of one side of a comparison, and the mappings that it may have besides the known ones."""

    catalog: Catalog
    doubts: Sequence[Doubt]
    waived: Grants  # The temporary grants that are left out of the comparison.


class Population:
    """A finder of users who have something `here` and lack it `there`. `live` is None if no server was read."""

    def __init__(self, direction: Direction, here: Side, there: Side, live: LiveFacts | None) -> None:
        self.direction, self.here, self.there = direction, here, there
        self._search, self._is_offline = CombinationSearch(direction), live is None
        self._why_no_users = live.not_read.get("users") if live else None
        self._users: dict[str, list[NativeUser]] = {}
        for user in live.users if live else ():
            for role in user.roles:
                self._users.setdefault(role, []).append(user)
        self.is_held_there, self.conclude = cache(self._is_held_there), cache(self._conclude)
        self._has_holder = cache(self._finds_holder)

    def unknown_roles(self) -> dict[str, str]:
        """Returns each role that somebody may have here and that is not known, with the reason."""
        catalog, doubted = self.here.catalog, (role for doubt in self.here.doubts for role in doubt.roles)
        roles = (*self.direction.here.by_role, *self._users, *doubted, *catalog.names)
        return {role: why for role in roles if (why := catalog.why_unknown(role))}

    def _is_held_there(self, role: str) -> bool:
        in_doubt = bool(self._why_no_users) or any(doubt.may_give(role) for doubt in self.there.doubts)
        return in_doubt or role in self._users or bool(self.direction.there.givers(role))

    def _conclude(
        self, held: tuple[str, ...], lacked: Combinations, perhaps: Combinations, why: str, kept: str | None = None
    ) -> Conclusion:
        """Looks for a user who has `held` here, and has none of `lacked` there. Evidence with a doubt is not certain.

        The combinations in `perhaps` may be as good as those in `lacked`, for the reason `why`.
        """
        found = strongest(self._candidates(held, lacked | perhaps, kept))
        if not found.evidence and perhaps - lacked and any(weak := strongest(self._candidates(held, lacked, kept))):
            return weak._replace(doubt=weak.doubt or why)
        return found

    def _candidates(self, held: tuple[str, ...], lacked: Combinations, kept: str | None) -> Iterator[Conclusion]:
        found = self._search.conclude(held, lacked, kept)
        if found.evidence:
            access = self._search.access_there(found.evidence.user)
            unknown = next((f"for the mapping {item.name}, {item.unknown}" for item in access.unknowns), None)
            found = found._replace(doubt=self._why_unknown(access.roles) or unknown or self._held_back(lacked))
        yield found
        for user in self._users.get(held[0], ()):
            if set(held) <= set(user.roles) and not covers(lacked, user.roles):
                example = User(username=user.username, realm="reserved" if user.is_reserved else "default_native")
                yield Conclusion(Evidence(example, [], []), self._why_unknown(user.roles))
        is_enough = covers(lacked, held)
        for doubt in self.here.doubts:
            if any(map(doubt.may_give, held)) and (doubt.is_change or not is_enough):
                yield Conclusion(doubt=str(doubt))
        if not is_enough and self._why_no_users:
            yield Conclusion(doubt=f"a native user may have {word(held[0])}. {self._why_no_users}")
        # If a role has no holder in sight, whoever it is meant for must be out of sight.
        if not is_enough and self._is_offline and len(held) == 1 and not self._has_holder(held[0]):
            start = f"no mapping here gives {word(held[0])} to anyone, but a native user or another mapping may"
            yield Conclusion(doubt=f"{start}; `rolemapper plan` reads those from the server")

    def _finds_holder(self, role: str) -> bool:
        """Tells whether a user was found who gets the role from a mapping here."""
        # A temporary grant shows who holds a role only if the role was mapped before, too.
        sets = [self.direction.here, *([self.here.waived] if self.direction.there.givers(role) else ())]
        budget = ProofBudget()
        for grants, grant in ((item, giver) for item in sets for giver in item.givers(role)):
            with suppress(Undecided):
                if self.direction.prover.who_gets(grants, grant, role, Constraint(), budget):
                    return True
        return False

    def _why_unknown(self, roles: Collection[str]) -> str | None:
        return next(filter(None, map(self.there.catalog.why_unknown, roles)), None)

    def _held_back(self, lacked: Combinations) -> str | None:
        doubts = (item for item in self.there.doubts if any(item.may_give(role) for roles in lacked for role in roles))
        return next(map(str, doubts), None)


def strongest(conclusions: Iterator[Conclusion]) -> Conclusion:
    """Returns the first certain conclusion, or else the first with a doubt."""
    best = Conclusion()
    for conclusion in conclusions:
        if conclusion.evidence and not conclusion.doubt:
            return conclusion
        best = best if any(best) else conclusion
    return best
