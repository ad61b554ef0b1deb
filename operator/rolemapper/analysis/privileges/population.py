"""Everyone whom a comparison of privileges is about: the users of the mappings, and those who get roles otherwise."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from rolemapper.analysis.changes import Conclusion, Direction, Evidence
from rolemapper.analysis.forecast.doubts import Doubt
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.combinations import Combinations, CombinationSearch, covers
from rolemapper.evaluator.users import User
from rolemapper.models.accounts import NativeUser
from rolemapper.text.words import word


class Side(NamedTuple):
    """The roles of one side of a comparison, and the mappings that it may have besides the known ones."""

    catalog: Catalog
    doubts: Sequence[Doubt] = ()


class Population:
    """A finder of users who have something `here` and lack it `there`. `users` is None if no server listed them."""

    def __init__(self, direction: Direction, here: Side, there: Side, users: Sequence[NativeUser] | None) -> None:
        self.direction, self.here, self.there = direction, here, there
        self._search, self._users_are_known = CombinationSearch(direction), users is not None
        self._users: dict[str, list[NativeUser]] = {}
        for user in users or ():
            for role in user.roles:
                self._users.setdefault(role, []).append(user)
        self.is_held_there, self.conclude = cache(self._is_held_there), cache(self._conclude)

    def _is_held_there(self, role: str) -> bool:
        in_doubt = any(doubt.may_give(role) for doubt in self.there.doubts)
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
        if len(held) == 1 and not is_enough and self._is_held_elsewhere(held[0]):
            yield Conclusion(doubt=f"no mapping here gives {word(held[0])}, but a native user or another mapping may")

    def _is_held_elsewhere(self, role: str) -> bool:
        """Tells whether a role has no holder in sight, so that whoever it is meant for must be out of sight."""
        return not (self._users_are_known or self.is_held_there(role) or self.direction.here.givers(role))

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
