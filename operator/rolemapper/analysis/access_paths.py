"""Finds every access path to a role, and the mappings that make no difference to anyone."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.changes import ALWAYS_ASKED
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.analysis.prover import Constraint, Progress, Prover, lacking, missing
from rolemapper.analysis.roles import RoleSet, is_glob
from rolemapper.analysis.templates import Template
from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.users import User
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json


class AccessPath(NamedTuple):
    """A mapping that gives a role, with an example of a user who gets the role through it."""

    mapping: str
    example: User


@dataclass
class Holders:
    """The access paths to one role."""

    role: str
    ways: list[AccessPath] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)  # Why each undecided mapping is undecided, by its name.
    family: str | None = None  # If a template gives the role, a glob for the similar roles that it represents.


@dataclass
class Review:
    """Who can get each role under a set of mappings, and which mappings are not needed."""

    roles: list[Holders]
    void: list[str]  # Mappings that can match nobody.
    redundant: list[str]  # Removing any one of these mappings would change nobody's roles.


def review(mappings: Mapping[str, Json], glob: str = "*", progress: Progress | None = None) -> Review:
    """Returns the access paths to each role that matches the glob, and the mappings that are not needed."""
    reviewer = Reviewer(Grants(mappings))
    grants, matches = reviewer.grants, compile_glob(glob).fullmatch
    named = sorted(filter(matches, {*grants.by_role, *ALWAYS_ASKED})) if is_glob(glob) else [glob]
    table: dict[str, Holders] = {}
    for done, role in enumerate(named):
        table[role] = reviewer.holders(role)
        if progress:
            progress(done, len(named) + len(grants.all))
    if is_glob(glob):
        reviewer.add_families(table, glob)
    concerned = grants.all if glob == "*" else dict.fromkeys(item for role in table for item in grants.givers(role))
    result = Review([table[role] for role in sorted(table) if table[role].ways or table[role].doubts], [], [])
    for done, grant in enumerate(concerned, len(named)):
        with suppress(Undecided):  # A mapping is reported as void or redundant only if that is proved.
            if reviewer.is_void(grant):
                result.void.append(grant.name)
            elif reviewer.is_redundant(grant):
                result.redundant.append(grant.name)
        if progress:
            progress(done, len(named) + len(grants.all))
    if not result.roles and not is_glob(glob):
        result.roles = [table[glob]]
    return result


class Reviewer:
    """A finder of access paths. With a `constraint`, it considers only the users who meet that."""

    def __init__(self, grants: Grants, constraint: Constraint | None = None) -> None:
        self.grants, self._prover, self.constraint = grants, Prover(grants), constraint or Constraint()

    def holders(self, role: str, constraint: Constraint | None = None) -> Holders:
        holders, budget = Holders(role), ProofBudget()
        for grant in self.grants.givers(role):
            try:
                if user := self._prover.who_gets(self.grants, grant, role, constraint or self.constraint, budget):
                    holders.ways.append(AccessPath(grant.name, user))
            except Undecided as doubt:
                holders.doubts[grant.name] = str(doubt)
        return holders

    def add_families(self, table: dict[str, Holders], glob: str) -> None:
        """Adds to the table, for each template, one example of a role that no mapping names."""
        named, shown = set(table), set()
        for grant in self.grants.all:
            for template, family in [(item, family) for item in grant.templates for family in item.families]:
                if (family, grant.name) in shown:
                    continue
                try:
                    role = self._unnamed_role(grant, template, glob, named, family)
                except Undecided as doubt:
                    table.setdefault(family, Holders(family, family=family)).doubts[grant.name] = str(doubt)
                    continue
                if role is not None:
                    holders = table[role] = table.get(role) or self.holders(role)
                    holders.family = holders.family or family
                    shown |= {(family, path.mapping) for path in holders.ways}

    def _unnamed_role(
        self, grant: RoleGrant, template: Template, glob: str, named: set[str], family: str
    ) -> str | None:
        budget, tried = ProofBudget(), [*grant.named]
        while found := self._prover.who_gets_one_of(
            self.grants, grant, template, RoleSet(glob, tried, family), self.constraint, budget
        ):
            if found.role not in named:
                return found.role
            tried.append(found.role)
        return None

    def is_void(self, grant: RoleGrant) -> bool:
        def matches(user: User) -> bool:
            return judge(grant.fields.get("rules"), user.facts(), hints=False).matched is True

        return self._prover.anyone(grant.rule, matches, ProofBudget()) is None

    def is_redundant(self, grant: RoleGrant) -> bool:
        """Returns whether the mapping makes no difference. A mapping that can fail a login always makes one."""
        return not grant.fragile and not any(self._own_users(grant))

    def _own_users(self, grant: RoleGrant) -> Iterator[object]:
        grants, budget = self.grants, ProofBudget()
        for role in grant.named:
            yield self._prover.who_gets(grants, grant, role, lacking(grants, role, but=grant), budget)
        for template in grant.templates:
            roles, constraint = RoleSet("*", grant.named), missing(grants, template, but=grant)
            yield self._prover.who_gets_one_of(grants, grant, template, roles, constraint, budget)
