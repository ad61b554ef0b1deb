"""The fields that the spec of every managed kind has. The CRDs fill in `{kind}` and `{noun}` in the descriptions."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema, field_validator

from rolemapper.models.marker import MARKER_KEY
from rolemapper.models.names import Kind
from rolemapper.models.problems import Invalid, Problem, Spec, refuse
from rolemapper.models.routes import ConnectionRef, ConnectionSelector
from rolemapper.models.rules import MAX_DEPTH
from rolemapper.text.jsontext import Json, canonical, is_deeper_than, quote

MAX_SPEC_BYTES = 512 * 1024

Refresh = Literal["true", "false", "wait_for"]

UNTYPED = {"x-kubernetes-preserve-unknown-fields": True}
REF_OR_SELECTOR: Json = {
    "rule": "!has(self.connectionRef) || !has(self.connectionSelector)",
    "message": "set at most one of connectionRef and connectionSelector",
}
_REFRESH_MODES = [True, False, "true", "false", "wait_for"]


def refresh_mode(value: object) -> Any:
    if not isinstance(value, bool | str) or value not in _REFRESH_MODES:
        raise ValueError(f"{quote(value, 60)} is not a refresh mode; use true, false or wait_for.")
    return str(value).lower()


def check_depth(value: object, limit: int = MAX_DEPTH) -> None:
    if is_deeper_than(limit, value):
        raise ValueError(f"is nested more than {limit} levels deep; flatten it.")


def _check_metadata(metadata: Json) -> Json:
    check_depth(metadata)
    refuse(Problem((key,), f"{cause}; rename it.") for key in metadata if (cause := _reserved_because(key)))
    return metadata


def _reserved_because(key: str) -> str | None:
    if key == MARKER_KEY:
        return "this key is reserved for the ownership marker, which only the operator writes"
    if key.startswith("_"):
        return "Elasticsearch reserves keys that start with _"
    return None if key.strip(".") else "Elasticsearch refuses a key that is empty or only dots"


class ManagedSpec(Spec):
    """Says where an object is stored, and what the operator may do with it. Each kind's subclass adds the content."""

    model_config = ConfigDict(json_schema_extra={"x-kubernetes-validations": [REF_OR_SELECTOR]})

    kind: ClassVar[Kind]
    max_name_bytes: ClassVar[int]
    name_rule: ClassVar[str]  # Completes the description of `name`.

    name: str | None = Field(
        None,
        description="The {noun}'s name in Elasticsearch, which {name_rule}. Defaults to metadata.name. When the name "
        "changes, the operator writes the new {noun} and then removes the old one.",
    )
    metadata: Annotated[Json, AfterValidator(_check_metadata), WithJsonSchema({"type": "object", **UNTYPED})] = Field(
        default_factory=dict,
        description="Your own data to store with the {noun}. Keys that start with `_` are reserved by "
        "Elasticsearch, and the key `rolemapper` is reserved for the ownership marker.",
    )
    refresh: Annotated[Refresh, BeforeValidator(refresh_mode), WithJsonSchema({"enum": _REFRESH_MODES, **UNTYPED})] = (
        Field(
            default=True,  # The default is a boolean, because the CRD shows it.
            validate_default=True,
            description="When a write or delete becomes visible to logins. `true`: at once. `wait_for`: at the next "
            "periodic refresh, which the call waits for. `false`: within about a second, with no waiting.",
        )
    )
    adopt: bool = Field(
        False,
        description="Take over an existing {noun} with this name that no {kind} owns, such as one made by "
        "hand or an orphan.",
    )
    deletion_policy: Literal["Delete", "Retain"] = Field(
        "Delete",
        description="What happens to the {noun} when this resource is deleted. `Delete` removes it from "
        "Elasticsearch, and `Retain` leaves it active. Setting `Retain` also frees a resource that is stuck in "
        "deletion.",
    )
    suspend: bool = Field(
        False,
        description="When true, the operator reports differences from the spec, but does not write them to "
        "Elasticsearch. Deleting the resource still removes the {noun}, unless deletionPolicy is `Retain`.",
    )
    connection_ref: ConnectionRef | None = Field(
        None,
        description="The ElasticsearchConnection to write the {noun} to. If neither connectionRef nor "
        "connectionSelector is set, the operator's default connection is used. Changing the connection moves the "
        "{noun}.",
    )
    connection_selector: ConnectionSelector | None = Field(
        None,
        description="Write the {noun} to every ElasticsearchConnection in one namespace whose labels match. An "
        "empty selector matches every connection in that namespace.",
    )

    @classmethod
    def parse_resource(cls, data: object, resource_name: str) -> Self:
        """Returns the validated spec of the resource with this name, or raises `Invalid`."""
        if (size := len(canonical(data))) > MAX_SPEC_BYTES:
            fix = f"split it into several {cls.kind.noun}s."
            text = f"is {size:,} bytes as JSON, over the limit of {MAX_SPEC_BYTES:,}; {fix}"
            raise Invalid([Problem(("spec",), text)])
        spec = cls.parse(data, "spec")
        try:
            cls.check_name(spec.name or resource_name)
        except ValueError as error:
            raise Invalid([Problem(("metadata", "name"), str(error))]) from None
        return spec

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if "connectionRef" in data and "connectionSelector" in data:
            yield Problem((), f"{REF_OR_SELECTOR['message']}.")

    @field_validator("name")
    @classmethod
    def check_name(cls, name: str) -> str:
        """Returns the name, or raises `ValueError` if Elasticsearch cannot store it or cannot read it back."""
        if cause := cls.name_problem(name):
            raise ValueError(f"{quote(name, 80)} {cause}; set spec.name to another name.")
        return name

    @classmethod
    def name_problem(cls, name: str) -> str | None:
        """Says what is wrong with a name in Elasticsearch, or returns None if it is valid."""
        if not name:
            return "is empty"
        if len(name.encode(errors="replace")) > cls.max_name_bytes:
            return f"is longer than Elasticsearch's {cls.max_name_bytes} bytes"
        if not name.isascii() and any("\ud800" <= char <= "\udfff" for char in name):
            return "has half of a surrogate pair, which is not a valid character"
        if "," in name:
            return "has a comma, which Elasticsearch reads as a list of names"
        if name in ("*", "_all"):
            return f"means every {cls.kind.noun} to Elasticsearch"
        return "cannot be part of a URL" if name in (".", "..") else None
