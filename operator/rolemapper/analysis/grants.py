"""Indexes a set of mappings by the roles that they may give."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

from rolemapper.analysis.formulas import (
    Assertion,
    Formula,
    all_of,
    any_of,
    assertions_in,
    cases_of,
    is_accepted,
    negated,
    of_rule,
)
from rolemapper.analysis.index import Index
from rolemapper.analysis.search import Clauses
from rolemapper.analysis.shapes import has_slot
from rolemapper.analysis.templates import Template, template_of
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json, canonical

_MOST_LEFT = 200


class RoleGrant:
    """One enabled mapping, with the formulas that say whom it matches and which roles it gives."""

    def __init__(self, name: str, fields: Json) -> None:
        self.name, self.fields = name, fields
        self.templates = [part for item in fields.get("role_templates", ()) for part in template_of(item).parts()]
        self.rules_text = canonical(fields.get("rules"))
        shapes = (shape for template in self.templates for shape in template.shapes)
        fixed = ("".join(map(str, shape)) for shape in shapes if not has_slot(shape))
        self.named = dict.fromkeys([*fields.get("roles", ()), *fixed])  # The roles that do not depend on the user.
        self.fragile = [item for item in self.templates if item.fails is not False]  # These may fail a login.

    @cached_property
    def rule(self) -> Formula:
        rules = self.fields.get("rules")
        return all_of([of_rule(rules), is_accepted(rules)])

    @cached_property
    def cases(self) -> list[frozenset[Assertion]] | None:
        return cases_of(self.rule)

    def gives(self, role: str) -> Formula:
        """Returns the condition that the mapping gives this role to a user whom its rules match."""
        return role in self.fields.get("roles", ()) or any_of(template.gives(role) for template in self.templates)

    @property
    def fails(self) -> Formula:
        return all_of([self.rule, any_of(template.fails for template in self.fragile)])

    def works(self) -> Formula:
        return negated(self.fails)

    def may_match(self, facts: Json) -> bool:
        return judge(self.fields.get("rules"), facts, hints=False).matched is not False


def _index() -> Index[RoleGrant]:
    return Index(lambda grant: grant.rule)


class Grants:
    """The enabled mappings of one set, indexed by role and by template. `fragile` has those that may fail a login."""

    def __init__(self, mappings: Mapping[str, Json]) -> None:
        self.all = [RoleGrant(name, fields) for name, fields in mappings.items() if fields["enabled"] is True]
        self.by_role: dict[str, Index[RoleGrant]] = {}
        self.by_template: dict[object, Index[RoleGrant]] = {}
        self._by_prefix: dict[str, Index[RoleGrant]] = {}
        self.fragile = _index()
        self._cases: dict[str, set[frozenset[Assertion]]] = {}
        for grant in self.all:
            shapes = (shape for template in grant.templates for shape in template.shapes)
            prefixes = (shape[0] if isinstance(shape[0], str) else "" for shape in filter(has_slot, shapes))
            _add_to_indexes(grant, self.by_role, grant.named)
            _add_to_indexes(grant, self.by_template, (template.key for template in grant.templates))
            _add_to_indexes(grant, self._by_prefix, prefixes)
            if grant.fragile:
                self.fragile.items.append(grant)

    def _indexes(self, role: str) -> Iterator[Index[RoleGrant]]:
        prefixes = (self._by_prefix.get(role[:end]) for end in range(len(role) + 1)) if self._by_prefix else ()
        return filter(None, (self.by_role.get(role), *prefixes))

    def givers(self, role: str, user: User | None = None) -> list[RoleGrant]:
        """Returns the mappings that may give the role to this user, or to anyone if there is no user."""
        found = (grant for index in self._indexes(role) for grant in (index.near(user) if user else index.items))
        return [grant for grant in dict.fromkeys(found) if grant.gives(role) is not False]

    def uncovered(self, grant: RoleGrant, role: str) -> Formula:
        """Returns the cases of another set's mapping for which no mapping here gives the role, or True for all.

        Removing the identical cases decides most refactorings without a search.
        """
        if role not in self._cases:
            givers = self.by_role[role].items if role in self.by_role else ()
            plain = (other for other in givers if role in other.fields.get("roles", ()))
            self._cases[role] = {case for other in plain for case in other.cases or ()}
        left = [case for case in grant.cases or () if case not in self._cases[role]]
        if grant.cases is None or len(left) == len(grant.cases) or len(left) > _MOST_LEFT:
            return True
        order: dict[Formula, int] = {item: index for index, item in enumerate(assertions_in(grant.rule))}
        return any_of(all_of(sorted(case, key=order.__getitem__)) for case in left)

    def access(self, user: User, grants: Iterable[RoleGrant]) -> Access:
        """Evaluates these mappings for the user, together with every mapping that could fail the login."""
        relevant = (*grants, *self.fragile.near(user))
        return evaluate({grant.name: grant.fields for grant in relevant}, user, hints=False)

    def logs_in(self, user: User) -> bool | None:
        """Returns whether the user's login works, or None if that is not known."""
        near = {grant.name: grant for grant in self.fragile.near(user)}
        if (access := self.access(user, ())).failure:
            return False
        doubtful = [near[effect.name] for effect in access.effects if effect.unbounded]
        unsure = any(grant.rule is not False and _may_fail(grant, user) for grant in doubtful)
        return None if unsure else True

    def has(self, user: User, role: str, *, but: RoleGrant | None = None) -> bool | None:
        """Returns whether the user gets the role from a mapping other than `but`, or None if that is not known."""
        if (logs_in := self.logs_in(user)) is False:
            return False
        givers = [grant for grant in self.givers(role, user) if grant is not but]
        access = evaluate({grant.name: grant.fields for grant in givers}, user, hints=False)
        if role in access.roles:
            return logs_in
        return None if any(effect.unknown for effect in access.effects) else False

    def login_clauses(self, user: User) -> Clauses:
        return {(grant, "fails"): grant.works for grant in _matching(self.fragile.near(user), user)}

    def no_role_clauses(self, user: User, role: str, *, but: RoleGrant | None = None) -> Clauses:
        grants = _matching(self.givers(role, user), user)
        return {(grant, "gives"): partial(_withholds, grant, role) for grant in grants if grant is not but}

    def no_template_clauses(self, user: User, template: Template, *, but: RoleGrant | None = None) -> Clauses:
        index = self.by_template.get(template.key)
        grants = _matching(index.near(user) if index else (), user)
        return {(grant, "matches"): partial(negated, grant.rule) for grant in grants if grant is not but}


def _add_to_indexes(grant: RoleGrant, indexes: dict[Any, Index[RoleGrant]], keys: Iterable[Hashable]) -> None:
    for key in dict.fromkeys(keys):
        if key not in indexes:
            indexes[key] = _index()
        indexes[key].items.append(grant)


def _may_fail(grant: RoleGrant, user: User) -> bool:
    """Returns whether the mapping might fail this user's login. Templates that can never fail are ignored."""
    items = [item for item in grant.fields["role_templates"] if template_of(item).fails is not False]
    return bool(evaluate({"": grant.fields | {"role_templates": items}}, user, hints=False).effects[0].unbounded)


def _matching(grants: Iterable[RoleGrant], user: User) -> list[RoleGrant]:
    facts = user.facts()
    return [grant for grant in grants if grant.may_match(facts)]


def _withholds(grant: RoleGrant, role: str) -> Formula:
    return negated(all_of([grant.rule, grant.gives(role)]))
