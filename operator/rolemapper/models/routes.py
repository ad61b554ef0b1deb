"""How a resource names the connections that it goes to."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, ConfigDict, Field

from rolemapper.models.names import DEFAULT_CONNECTION, Key, check_label, check_object_name
from rolemapper.models.problems import ITEM_BY_ITEM, Invalid, Problem, Spec, cel
from rolemapper.text.jsontext import Json, canonical

Namespace = Annotated[str, AfterValidator(check_label)]
ObjectName = Annotated[str, AfterValidator(check_object_name)]

_VALUES = "In and NotIn need values; Exists and DoesNotExist take none"
_LONGEST_SHARED = 1024


class ConnectionRef(Spec):
    """A reference to one connection by its name."""

    name: ObjectName = Field(description="The ElasticsearchConnection's name.")
    namespace: Namespace | None = Field(
        None, description="The connection's namespace. Defaults to the {kind}'s namespace."
    )


class Requirement(Spec):
    """A condition on one label."""

    key: str = Field(description="The key of the label to test.")
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"] = Field(description="How to test the label.")
    values: Annotated[list[str], ITEM_BY_ITEM] = Field(default_factory=list, description=f"{_VALUES}.")

    model_config = ConfigDict(
        json_schema_extra=cel(
            "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)", _VALUES
        )
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if (data.get("operator") in ("In", "NotIn")) != bool(data.get("values")):
            yield Problem(("values",), f"{_VALUES}.")

    def holds(self, labels: dict[str, str]) -> bool:
        found = labels.get(self.key) in self.values if self.values else self.key in labels
        return found == (self.operator in ("In", "Exists"))


class ConnectionSelector(Spec):
    """A label selector for connections."""

    namespace: Namespace | None = Field(
        None, description="The namespace in which to select connections. Defaults to the {kind}'s namespace."
    )
    match_labels: Annotated[dict[str, str], ITEM_BY_ITEM] = Field(
        default_factory=dict, description="A connection must have all of these labels."
    )
    match_expressions: Annotated[list[Requirement], ITEM_BY_ITEM, Field(max_length=64)] = Field(
        default_factory=list, description="A connection's labels must meet all of these conditions."
    )

    def matches(self, labels: dict[str, str]) -> bool:
        return self.match_labels.items() <= labels.items() and all(
            requirement.holds(labels) for requirement in self.match_expressions
        )


class Selection(NamedTuple):
    """A connection selector, with the namespace that it applies to."""

    namespace: str
    selector: ConnectionSelector

    def includes(self, connection: Key, labels: dict[str, str]) -> bool:
        return connection.namespace == self.namespace and self.selector.matches(labels)


# A route is the name of one connection, or a selection of connections.
Route = str | Selection


def read_route(spec: Json, namespace: str) -> Route | None:
    """Returns the route of a raw spec, or None if the route is invalid. The rest of the spec is ignored."""
    reference, selector = spec.get("connectionRef"), spec.get("connectionSelector")
    if reference is None and selector is None:
        return DEFAULT_CONNECTION
    text = canonical([reference, selector])
    return (_parse_route if len(text) <= _LONGEST_SHARED else _parse_route.__wrapped__)(text, namespace)


@lru_cache(maxsize=1024)  # Thousands of resources share a few routes.
def _parse_route(text: str, namespace: str) -> Route | None:
    reference, selector = json.loads(text)
    try:
        if selector is None:
            named = ConnectionRef.parse(reference)
            return str(Key(named.namespace or namespace, named.name))
        parsed = ConnectionSelector.parse(selector)
    except Invalid:
        return None
    return Selection(parsed.namespace or namespace, parsed) if reference is None else None
