"""A set of mappings, arranged by the roles that they may give."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property, partial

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
from rolemapper.analysis.shapes import Slot
from rolemapper.analysis.templates import Template, template_of
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.evaluator.matching import judge
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json, canonical

_MOST_LEFT = 200

_Demands = dict[Hashable, Callable[[], Formula]]


class RoleGrant:
    """One enabled mapping."""

    def __init__(self, name: str, fields: Json) -> None:
        self.name, self.fields = name, fields
        self.templates = [part for item in fields.get("role_templates", ()) for part in template_of(item).parts()]
        self.rules_text = canonical(fields.get("rules"))
        shapes = (shape for template in self.templates for shape in template.shapes)
        fixed = ("".join(map(str, shape)) for shape in shapes if not any(isinstance(piece, Slot) for piece in shape))
        self.named = dict.fromkeys([*fields.get("roles", ()), *fixed])
        self.fragile = [template for template in self.templates if template.fails is not False]

    @cached_property
    def rule(self) -> Formula:
        rules = self.fields.get("rules")
        return all_of([of_rule(rules), is_accepted(rules)])

    @cached_property
    def cases(self) -> list[frozenset[Assertion]] | None:
        return cases_of(self.rule)

    def gives(self, role: str) -> Formula:
        """To a user whom it matches."""
        return role in self.fields.get("roles", ()) or any_of(template.gives(role) for template in self.templates)

    @property
    def fails(self) -> Formula:
        return all_of([self.rule, any_of(template.fails for template in self.fragile)])

    def may_match(self, facts: Json) -> bool:
        return judge(self.fields.get("rules"), facts, hints=False).matched is not False


def _index() -> Index[RoleGrant]:
    return Index(lambda grant: grant.rule)


class Grants:
    def __init__(self, mappings: Mapping[str, Json]) -> None:
        self.all = [RoleGrant(name, fields) for name, fields in mappings.items() if fields["enabled"] is True]
        self.by_role: dict[str, Index[RoleGrant]] = {}
        self.by_template: dict[object, Index[RoleGrant]] = {}
        self._by_prefix: dict[str, Index[RoleGrant]] = {}
        self.fragile = _index()
        self._cases: dict[str, set[frozenset[Assertion]]] = {}
        for grant in self.all:
            shapes = (shape for template in grant.templates for shape in template.shapes)
            open_ended = (shape for shape in shapes if any(isinstance(piece, Slot) for piece in shape))
            prefixes = (shape[0] if isinstance(shape[0], str) else "" for shape in open_ended)
            _file(grant, self.by_role, grant.named)
            _file(grant, self.by_template, (template.key for template in grant.templates))
            _file(grant, self._by_prefix, prefixes)
            self.fragile.items += [grant] if grant.fragile else []

    def _indexes(self, role: str) -> Iterator[Index[RoleGrant]]:
        prefixes = (self._by_prefix.get(role[:end]) for end in range(len(role) + 1)) if self._by_prefix else ()
        return filter(None, (self.by_role.get(role), *prefixes))

    def givers(self, role: str, user: User | None = None) -> list[RoleGrant]:
        """Those that may give it: to this user, or to anyone."""
        found = (grant for index in self._indexes(role) for grant in (index.near(user) if user else index.items))
        return [grant for grant in dict.fromkeys(found) if grant.gives(role) is not False]

    def uncovered(self, grant: RoleGrant, role: str) -> Formula:
        """The cases of its rule that no mapping here has for that role. It settles most refactorings at once."""
        if role not in self._cases:
            givers = self.by_role[role].items if role in self.by_role else ()
            plain = (other for other in givers if role in other.fields.get("roles", ()))
            self._cases[role] = {case for other in plain for case in other.cases or ()}
        left = [case for case in grant.cases or () if case not in self._cases[role]]
        if grant.cases is None or len(left) == len(grant.cases) or len(left) > _MOST_LEFT:
            return True
        order: dict[Formula, int] = {claim: index for index, claim in enumerate(assertions_in(grant.rule))}
        return any_of(all_of(sorted(case, key=order.__getitem__)) for case in left)

    def access(self, user: User, grants: Iterable[RoleGrant]) -> Access:
        """By the evaluator, from these and from whatever could fail the login."""
        relevant = (*grants, *self.fragile.near(user))
        return evaluate({grant.name: grant.fields for grant in relevant}, user, hints=False)

    def logs_in(self, user: User) -> bool | None:
        """None if that is not known."""
        near = {grant.name: grant for grant in self.fragile.near(user)}
        if (access := self.access(user, ())).failure:
            return False
        doubtful = [near[effect.name] for effect in access.effects if effect.unbounded]
        unsure = any(grant.rule is not False and _may_fail(grant, user) for grant in doubtful)
        return None if unsure else True

    def has(self, user: User, role: str, *, but: RoleGrant | None = None) -> bool | None:
        """None if that is not known."""
        if (logs_in := self.logs_in(user)) is False:
            return False
        givers = [grant for grant in self.givers(role, user) if grant is not but]
        access = evaluate({grant.name: grant.fields for grant in givers}, user, hints=False)
        return logs_in if role in access.roles else None if any(effect.unknown for effect in access.effects) else False

    def demand_login(self, user: User) -> _Demands:
        return {(grant, "fails"): partial(_works, grant) for grant in _matching(self.fragile.near(user), user)}

    def demand_lack(self, user: User, role: str, *, but: RoleGrant | None = None) -> _Demands:
        grants = _matching(self.givers(role, user), user)
        return {(grant, "gives"): partial(_withholds, grant, role) for grant in grants if grant is not but}

    def demand_no_template(self, user: User, template: Template, *, but: RoleGrant | None = None) -> _Demands:
        index = self.by_template.get(template.key)
        grants = _matching(index.near(user) if index else (), user)
        return {(grant, "matches"): partial(negated, grant.rule) for grant in grants if grant is not but}


def _file(grant: RoleGrant, indexes: dict, keys: Iterable[Hashable]) -> None:  # type: ignore[type-arg]
    for key in dict.fromkeys(keys):
        if key not in indexes:
            indexes[key] = _index()
        indexes[key].items.append(grant)


def _may_fail(grant: RoleGrant, user: User) -> bool:
    """Its other templates may be unknown too, but they cannot fail."""
    items = [item for item in grant.fields["role_templates"] if template_of(item).fails is not False]
    return bool(evaluate({"": grant.fields | {"role_templates": items}}, user, hints=False).effects[0].unbounded)


def _matching(grants: Iterable[RoleGrant], user: User) -> list[RoleGrant]:
    facts = user.facts()
    return [grant for grant in grants if grant.may_match(facts)]


def _works(grant: RoleGrant) -> Formula:
    return negated(grant.fails)


def _withholds(grant: RoleGrant, role: str) -> Formula:
    return negated(all_of([grant.rule, grant.gives(role)]))
