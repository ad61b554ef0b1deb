"""Finds the new index entries that Elasticsearch may merge with those of a role whose definition is not known.

Such an entry can lift a limit, even if it gives nobody a privilege that they did not have.
"""

from collections.abc import Iterable, Iterator

from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.combinations import Combinations
from rolemapper.analysis.privileges.patterns import includes
from rolemapper.analysis.privileges.permissions import Limit, Permission, actions_of
from rolemapper.analysis.privileges.population import Population
from rolemapper.text.words import word


def find_unknown_merges(population: Population, entries: Iterable[Permission]) -> Iterator[str]:
    """Yields a reason for each entry that is new to somebody who may also have a role that is not known."""
    unknown, template_doubt = population.unknown_roles(), _template_doubt(population)
    for entry in entries if unknown or template_doubt else ():
        names = word(", ".join(pattern.text for pattern in entry.resources))
        start = f"{word(entry.role)} gives someone a new entry for {names}, which may lift a limit of"
        for same in _same_entries(entry, population.there.catalog):
            if not any(population.conclude((entry.role,), same, frozenset(), "")):
                continue
            for role, why in unknown.items():
                if any(population.conclude((entry.role, role), same, frozenset(), "")):
                    yield f"{start} {word(role)}, since {why}"
            if template_doubt:
                yield f"{start} a role that a template gives; {template_doubt}"


def _template_doubt(population: Population) -> str | None:
    """Says why a role that a template gives may have a definition that is not known."""
    catalog = population.here.catalog
    families = [name for grant in population.direction.here.all for item in grant.templates for name in item.families]
    if families and not catalog.is_complete:
        return catalog.advice
    return next(filter(None, map(catalog.doubt_about, families)), None)


def _same_entries(entry: Permission, catalog: Catalog) -> Iterator[Combinations]:
    """Yields, for each privilege of the entry, the roles with an entry that adds at least as much to a merge."""
    others = [
        other
        for other in catalog.merging_with(entry)
        if other.owners == entry.owners and all(includes(other.visible(limit), entry.visible(limit)) for limit in Limit)
    ]
    for privilege in entry.privileges:
        needed = actions_of(entry.kind, privilege)
        yield frozenset(frozenset([other.role]) for other in others if includes(other.actions, needed))
