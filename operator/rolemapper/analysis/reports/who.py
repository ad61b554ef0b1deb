"""Every access path to a role, each with an example user."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rolemapper.analysis.access_paths import Holders, review
from rolemapper.analysis.forecast.doubts import ANY_ROLE, Doubt
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.prover import Progress
from rolemapper.analysis.words import describe_rule, user_json
from rolemapper.evaluator.users import User
from rolemapper.models.findings import Finding
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import Json, quote
from rolemapper.text.plain import as_plain_json
from rolemapper.text.words import word

_MOST_REVIEWS = 3


class GrantingMapping(NamedTuple):
    """A mapping that gives a role, with a user who gets the role from it."""

    mapping: str
    example: User
    place: str | None  # file:line
    when: str  # The rule, in words.


class UndecidedMapping(NamedTuple):
    """A mapping that may or may not give a role to somebody."""

    mapping: str
    reason: str
    place: str | None
    when: str


class RoleHolders(NamedTuple):
    """The mappings through which somebody gets one role."""

    role: str
    ways: tuple[GrantingMapping, ...]
    undecided: tuple[UndecidedMapping, ...]
    complete: bool
    stands_for: str | None  # If a template gives the role, a glob for the roles that it is an example of.


@dataclass(frozen=True)
class WhoReport:
    """The result of `who`: the mappings that give each matching role."""

    roles: tuple[RoleHolders, ...]
    match_nobody: tuple[str, ...]
    add_nothing: tuple[str, ...]  # Any one of these mappings could be removed, and nobody's roles would change.
    unread: tuple[Finding, ...]
    mapping_set: MappingSet = field(repr=False)

    @property
    def complete(self) -> bool:
        """Whether it is proved that there is no other way to get these roles."""
        return not self.unread and all(holders.complete for holders in self.roles)

    def to_json(self) -> Json:
        """Returns what `rolemapper who -o json` prints."""
        any_role = [RoleHolders("*", (), (), False, "*")] if self.unread else []
        return as_plain_json(
            {
                "roles": [self._role_json(holders) for holders in self.roles or any_role],
                "matchNobody": self.match_nobody,
                "addNothing": self.add_nothing,
                "unread": [gap.to_json() for gap in self.unread],
            }
        )

    def _role_json(self, holders: RoleHolders) -> Json:
        ends = self.mapping_set.ends
        return {
            "role": holders.role,
            "ways": [
                way._asdict() | {"example": user_json(way.example)} | ends.to_json(way.mapping) for way in holders.ways
            ],
            "complete": holders.complete,
            "standsFor": holders.stands_for,
            "undecided": [{"mapping": item.mapping, "reason": item.reason} for item in holders.undecided],
        }


def find_holders(side: MappingSet, role: str | None, progress: Progress | None = None) -> WhoReport:
    """Returns who can get the roles that match a glob, or any role if none is given."""
    glob = "*" if role is None else role
    doubts = (*side.doubts, *later_logins(side))
    unread = (*side.gaps, *(doubt.as_finding() for doubt in doubts if doubt.may_give(glob)))
    result = review(side.mappings, glob, progress)
    roles = tuple(describe_holders(side, holders, all_read=not unread) for holders in result.roles)
    return WhoReport(roles, tuple(result.void), tuple(_still_redundant(side, result.redundant, glob)), unread, side)


def describe_holders(side: MappingSet, holders: Holders, *, all_read: bool) -> RoleHolders:
    """Adds the place and the rule of each mapping to a role's access paths."""
    role, place = holders.role, side.places.get
    ways = tuple(GrantingMapping(name, user, place(name), _when(side, name, role)) for name, user in holders.ways)
    undecided = tuple(
        UndecidedMapping(name, doubt, place(name), _when(side, name, role)) for name, doubt in holders.doubts.items()
    )
    return RoleHolders(role, ways, undecided, all_read and not undecided, holders.family)


def later_logins(side: MappingSet) -> Iterator[Doubt]:
    """Yields a doubt for each expiring mapping that fails logins. When it ends, its users get their other roles."""
    for name in side.timed().fragile().ends:
        text = (
            f"{word(name)} may fail logins until it ends; to see the roles after that, give --at "
            f"{side.ends.times[name]}."
        )
        yield Doubt(ANY_ROLE, text, side.places.get(name))


def _still_redundant(side: MappingSet, names: list[str], glob: str) -> list[str]:
    """Returns the mappings that stay redundant until they end, although the mappings that cover them may end first.

    A mapping is left out if that would take too many reviews to decide.
    """
    timed, kept = side.timed(), set()
    last_moments = {
        name: max((at for at in timed.ends.values() if at < timed.ends.get(name, NEVER)), default=-NEVER)
        for name in names
    }
    for moment in sorted(set(last_moments.values()))[-_MOST_REVIEWS:]:
        still = names if moment == -NEVER else review(timed.at(moment), glob).redundant
        kept |= {name for name in still if last_moments.get(name) == moment}
    return [name for name in names if name in kept]


def _when(side: MappingSet, name: str, role: str) -> str:
    fields = side.mappings[name]
    text = describe_rule(fields.get("rules"))
    if role in fields.get("roles", ()):
        return text
    templates = (item["template"] for item in fields.get("role_templates", ()))
    shown = (quote(item.get("source", item) if isinstance(item, dict) else item) for item in templates)
    return f"{text}, and the template {' or '.join(shown)} gives it"
