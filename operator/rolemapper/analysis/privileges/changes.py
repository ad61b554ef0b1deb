"""Finds who gains and who loses a privilege, now or later, when roles change, mappings change, or both."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from rolemapper.analysis.changes import Changes, Direction, RoleChange, directions_between
from rolemapper.analysis.definitions import compare_definitions
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.denials import Denials, NewAdmin, find_new_admins, why_index_is_denied
from rolemapper.analysis.privileges.differences import Difference, DifferenceFinder
from rolemapper.analysis.privileges.moments import find_moments
from rolemapper.analysis.privileges.population import Population, Side
from rolemapper.analysis.timeline import MOST_MOMENTS, moments_to_compare
from rolemapper.models.accounts import LiveFacts
from rolemapper.text.words import word

Found = TypeVar("Found", Difference, NewAdmin)


@dataclass
class PrivilegeChanges:
    """The result of comparing the privileges on one cluster."""

    gains: list[Difference] = field(default_factory=list)
    loses: list[Difference] = field(default_factory=list)
    unknown: dict[str, str] = field(default_factory=dict)  # For a role that is gained or lost: why it is not compared.
    admins: list[NewAdmin] = field(default_factory=list)
    denied_indices: dict[str, str] = field(default_factory=dict)  # Each violated pattern, with the reason.
    denied_admin: str | None = None

    def __bool__(self) -> bool:
        return bool(self.gains or self.loses or self.unknown)


def compare_privileges(old: MappingSet, new: MappingSet, names: Changes, denials: Denials) -> PrivilegeChanges:
    """Compares the old and the new side of one cluster. `names` is the comparison of their role names."""
    timed, sides = (old.timed(), new.timed()), (_side(old, new), _side(new, old))
    comparison = _Comparison(sides, names.roles, denials, old.live)
    if gap := next(iter([*old.gaps, *new.gaps]), None):
        comparison.give_up("*", f"{gap.file}:{gap.line} was not read")
    for change in compare_definitions(old.definitions, new.definitions):
        if change.change == "undecided":
            comparison.give_up(change.role, f"{change.place}: {change.detail}" if change.place else change.detail)
    if not (names.roles or comparison.redefined):
        return comparison.result
    comparison.compare(names.directions, None)
    pairs = zip(timed, timed[::-1], sides, strict=True)
    own = (at for here, there, side in pairs for at in find_moments(here, there, side.catalog, comparison.redefined))
    moments = sorted({*own, *moments_to_compare(*timed)}) if any(side.ends for side in timed) else []
    for moment in moments[-MOST_MOMENTS:]:
        comparison.compare(directions_between(*(Grants(side.at(moment)) for side in timed)), moment)
    if len(moments) > MOST_MOMENTS:
        comparison.give_up("*", f"mappings end at over {MOST_MOMENTS} different times; compare fewer at once")
    comparison.add_unknown_roles()
    return comparison.result


def _side(side: MappingSet, other: MappingSet) -> Side:
    # A role that only the other side defines is absent here only if it is the operator that creates or deletes it.
    theirs = other.definitions
    absent = theirs.roles.keys() - side.definitions.roles.keys() - theirs.adopted - theirs.foreign
    doubts = side.doubts
    if doubts and side.timed().fragile().lasting() != other.timed().fragile().lasting():
        doubts = [doubt._replace(is_change=True) for doubt in doubts]  # Other users' logins work, or fail.
    return Side(Catalog(side.definitions, absent), doubts, Grants(side.waived))


class _Comparison:
    def __init__(
        self, sides: tuple[Side, Side], names: Sequence[RoleChange], denials: Denials, live: LiveFacts | None
    ) -> None:
        self._sides = {"gains": sides[::-1], "loses": sides}
        self._names, self._denials, self._live = names, denials, live
        old, new = (side.catalog for side in sides)
        self.redefined = {role for role in old.names | new.names if old.differs_from(new, role)}
        self.result = PrivilegeChanges()

    def compare(self, directions: dict[str, Direction], since: float | None) -> None:
        """Adds the differences at one moment to those that are known."""
        for key, direction in directions.items():
            here, there = self._sides[key]
            population = Population(direction, here, there, self._live)
            finder = DifferenceFinder(population, self.redefined, names_change=bool(self._names))
            known: list[Difference] = getattr(self.result, key)
            seen, found = {item.claim for item in known}, list(finder.differences())
            known += (_dated(item, since) for item in found if item.claim not in seen)
            if key == "gains":
                self._check_denials(population, finder, found, since)

    def _check_denials(
        self, population: Population, finder: DifferenceFinder, gains: Sequence[Difference], since: float | None
    ) -> None:
        result = self.result
        for pattern in (text for text in self._denials.indices if text not in result.denied_indices):
            if why := why_index_is_denied(pattern, population, finder, gains, self._live):
                result.denied_indices[pattern] = why
        for admin in find_new_admins(population, gains, self._live):
            if admin.role not in (item.role for item in result.admins):
                result.admins.append(_dated(admin, since))
                doubt, role = admin.conclusion.doubt, word(admin.role)
                may = f"someone may become an administrator through {role}, since {doubt}"
                self._deny_all(may if doubt else f"someone becomes an administrator through {role}")

    def add_unknown_roles(self) -> None:
        """Records each role that somebody may gain or lose, and whose definition is not known."""
        for key, ((catalog, *_), _) in self._sides.items():
            changed = {item.role: item.family for item in self._names if any(getattr(item, key))}
            for role in (*changed, *sorted(self.redefined)):
                name, why = role, catalog.why_unknown(role)
                if family := changed.get(role):
                    undefined = f"a role like {word(family)} may have a definition that is not known; {catalog.advice}"
                    name, why = family, catalog.doubt_about(family) if catalog.is_complete else undefined
                if why and key == "gains":
                    self.give_up(name, why)
                elif why:
                    self.result.unknown.setdefault(name, why)

    def give_up(self, role: str, why: str) -> None:
        """Records that somebody may gain any privilege through the role."""
        self.result.unknown.setdefault(role, why)
        self._deny_all(why)

    def _deny_all(self, why: str) -> None:
        self.result.denied_indices = dict.fromkeys(self._denials.indices, why) | self.result.denied_indices
        if self._denials.admin:
            self.result.denied_admin = self.result.denied_admin or why


def _dated(item: Found, moment: float | None) -> Found:
    evidence = item.conclusion.evidence
    return item._replace(conclusion=item.conclusion._replace(evidence=evidence and evidence._replace(since=moment)))
