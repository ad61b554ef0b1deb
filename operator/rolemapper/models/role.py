"""The spec of an ElasticsearchRole. The CRD, and so `kubectl explain`, is generated from these classes."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema

from rolemapper.models.kibana import KibanaEntry, check_entries
from rolemapper.models.marker import MARKER_KEY, Marker
from rolemapper.models.names import ROLE
from rolemapper.models.problems import ITEM_BY_ITEM, NULLABLE, Path, Problem, Spec, refuse
from rolemapper.models.spec import UNTYPED, ManagedSpec, check_depth
from rolemapper.models.stored_role import StoredRole
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, quote

MAX_QUERY_DEPTH = 100

_EMPTY_QUERY = "is empty, which would expose every document; write a query, or remove the key if that is what you mean."


def _check_not_empty(items: list[str]) -> list[str]:
    if not items:
        raise ValueError("is empty; add an item, or remove the entry.")
    return items


def parse_query(query: object) -> object:
    """Returns a query as an object, if it is one or is a string of JSON. Raises `ValueError` for any other string."""
    return jsontext.loads(query.encode()) if isinstance(query, str) else query


def _check_query(query: object) -> object:
    if isinstance(query, str) and not query.strip():
        raise ValueError(_EMPTY_QUERY)
    try:
        parsed = parse_query(query)
    except ValueError as error:
        fix = "write the query as an object, or correct the string"
        if "{{" in str(query):
            fix = 'a Mustache template goes in a string under template.source, as in {template: {source: "..."}}'
        raise ValueError(f"{quote(query, 60)} is not JSON ({error}); {fix}.") from None
    if not isinstance(parsed, dict):
        raise ValueError(f"{quote(query, 60)} must be an object, such as {{term: {{region: eu}}}}, or its JSON.")
    if not parsed:
        raise ValueError(_EMPTY_QUERY)
    check_depth(parsed, MAX_QUERY_DEPTH)
    if isinstance(query, dict):
        fix = "give it a value, or write the whole query as a string of JSON if you mean null."
        refuse(
            Problem(path, f"is null. Kubernetes may drop it, and so change the query; {fix}") for path in _nulls(query)
        )
    return query


def _nulls(value: object, path: Path = ()) -> Iterator[Path]:
    """Yields the path of each key whose value is null."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from [(*path, key)] if item is None else _nulls(item, (*path, key))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _nulls(item, (*path, index))


def _check_global(privileges: Json) -> Json:
    check_depth(privileges)
    return privileges


Texts = Annotated[list[str], ITEM_BY_ITEM]
SomeTexts = Annotated[Texts, AfterValidator(_check_not_empty), Field(json_schema_extra={"minItems": 1})]


class FieldSecurity(Spec):
    """The fields that can be read."""

    model_config = ConfigDict(json_schema_extra={"required": ["grant"]})
    widened_by_null = ("except",)

    grant: Texts = Field(
        default_factory=list,
        description='The fields that can be read, with wildcards. `["*"]` is all of them, and `[]` is none.',
    )
    except_: Texts = Field(
        default_factory=list,
        alias="except",
        description="Those of the granted fields that stay hidden.",
        json_schema_extra=NULLABLE,
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if "grant" not in data:
            yield Problem(("grant",), 'is required; list the fields that can be read, or write ["*"] for all of them.')
        if isinstance(hidden := data.get("except"), list) and "" in hidden:
            yield Problem(("except", hidden.index("")), "is empty, and so hides nothing; name a field.")

    def body(self) -> Json:
        return {"grant": self.grant} | ({"except": self.except_} if self.except_ else {})


class IndexEntry(Spec):
    """What the role allows on some indices, data streams and aliases."""

    widened_by_null = ("query", "fieldSecurity")

    names: SomeTexts = Field(
        description="Names, patterns with `*` and `?`, or /regular expressions/. A leading `-` excludes nothing."
    )
    privileges: SomeTexts = Field(description="Index privileges, such as `read` and `write`.")
    query: Annotated[Any, AfterValidator(_check_query), WithJsonSchema(UNTYPED | NULLABLE)] = Field(
        None,
        description="Only the documents that match this query can be read. It is an object in Elasticsearch's query "
        "language, or a string of that object's JSON. It needs a licence for document-level security.",
    )
    field_security: FieldSecurity | None = Field(
        None,
        description="Only these fields can be read. It needs a licence for field-level security.",
        json_schema_extra=NULLABLE,
    )
    allow_restricted_indices: bool = Field(
        False, description="Whether the names also match system indices, such as `.security`. Default: false."
    )

    def body(self) -> Json:
        body: Json = {"names": self.names, "privileges": self.privileges}
        if self.query is not None:  # Elasticsearch stores a string exactly as it is, but would reformat an object.
            compact = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
            body["query"] = self.query if isinstance(self.query, str) else compact(self.query)
        if self.field_security:
            body["field_security"] = self.field_security.body()
        return body | ({"allow_restricted_indices": True} if self.allow_restricted_indices else {})


class RemoteIndexEntry(IndexEntry):
    """What the role allows on some indices of remote clusters that are connected with an API key."""

    clusters: SomeTexts = Field(description="The aliases of the remote clusters, or patterns for them.")

    def body(self) -> Json:
        return {"clusters": self.clusters} | super().body()


class RemoteClusterEntry(Spec):
    """The cluster privileges that the role has on some remote clusters."""

    clusters: SomeTexts = Field(description="The aliases of the remote clusters, or patterns for them.")
    privileges: SomeTexts = Field(description="Remote cluster privileges, such as `monitor_enrich`.")


class ApplicationEntry(Spec):
    """What the role allows in an application that keeps its privileges in Elasticsearch."""

    application: str = Field(description="The application's name, or a pattern for it.")
    privileges: SomeTexts = Field(description="The application's privileges or actions.")
    resources: SomeTexts = Field(description="The application's resources that the privileges apply to.")


class RoleSpec(ManagedSpec):
    """What an Elasticsearch role allows."""

    kind = ROLE
    max_name_bytes = 507
    name_rule = "may have any printable ASCII character but a comma"

    description: str = Field(default_factory=str, description="What the role is for. Kibana shows it.")
    cluster: Texts = Field(default_factory=list, description="Cluster privileges, such as `monitor`.")
    indices: Annotated[list[IndexEntry], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Privileges on indices, data streams and aliases."
    )
    kibana: Annotated[list[KibanaEntry], ITEM_BY_ITEM, AfterValidator(check_entries)] = Field(
        default_factory=list,
        description="Privileges in Kibana, as its role API takes them. They are stored as `applications`.",
    )
    applications: Annotated[list[ApplicationEntry], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Privileges in other applications. Not for tenants."
    )
    run_as: Texts = Field(
        default_factory=list, description="The users that the role may act as, or patterns for them. Not for tenants."
    )
    global_: Annotated[Json, AfterValidator(_check_global), WithJsonSchema({"type": "object", **UNTYPED})] = Field(
        default_factory=dict,
        alias="global",
        description="Global privileges, with Elasticsearch's own spelling inside. Not for tenants.",
    )
    remote_indices: Annotated[list[RemoteIndexEntry], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Privileges on the indices of remote clusters. Not for tenants."
    )
    remote_cluster: Annotated[list[RemoteClusterEntry], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Cluster privileges on remote clusters. Not for tenants."
    )

    @classmethod
    def name_problem(cls, name: str) -> str | None:
        if not (name.isascii() and name.isprintable()):
            return "has a character other than printable ASCII, which Elasticsearch refuses in a role's name"
        if name != name.strip():
            return "starts or ends with a space, which Elasticsearch refuses in a role's name"
        return super().name_problem(name)

    def role(self) -> StoredRole:
        """Returns the role as Elasticsearch would store it, without an ownership marker."""
        return replace(StoredRole.from_body(self.body()), spec_has_applications=bool(self.applications))

    def body(self, marker: Marker | None = None) -> Json:
        """Returns the body of the request that writes the role. It has no empty field, which an old server may lack."""
        applications = [entry.application() for entry in self.kibana]
        fields = {
            "description": self.description,
            "cluster": self.cluster,
            "indices": [entry.body() for entry in self.indices],
            "applications": applications + [entry.model_dump() for entry in self.applications],
            "run_as": self.run_as,
            "global": self.global_,
            "remote_indices": [entry.body() for entry in self.remote_indices],
            "remote_cluster": [entry.model_dump() for entry in self.remote_cluster],
        }
        metadata = {**self.metadata, MARKER_KEY: marker._asdict()} if marker else self.metadata
        return {key: value for key, value in fields.items() if value} | {"metadata": metadata}


def parse_spec(data: object, resource_name: str) -> RoleSpec:
    """Returns the validated spec, or raises `Invalid` with the problems that it finds."""
    return RoleSpec.parse_resource(data, resource_name)
