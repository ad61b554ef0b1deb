"""The statuses, as the operator writes them and reads them back."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema
from pydantic.alias_generators import to_camel

from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.text.jsontext import Json

Timestamp = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Reported(BaseModel):
    """A part of a status. Unknown keys are ignored, so that a rollback can read what a later release wrote."""

    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True, frozen=True, defer_build=True)

    def to_json(self) -> Json:
        return {key: value for key, value in self.model_dump(by_alias=True, exclude_none=True).items() if value != []}


class Condition(Reported):
    """One aspect of the resource's state."""

    type: str = Field(
        description="`Ready`, `Reconciling` (the operator is retrying) or `Stalled` (someone needs to fix the cause)."
    )
    status: Literal["True", "False", "Unknown"] = Field(description="Whether the condition is true.")
    reason: str = Field(description="The cause, as one word that programs can rely on.")
    message: str = Field(description="An explanation for people: what happened, where, and how to fix it.")
    observed_generation: int | None = Field(None, description="The metadata.generation that this condition describes.")
    last_transition_time: Timestamp = Field(description="When `status` last changed.")


class Target(Reported):
    """A name in one Elasticsearch that the resource wants, or has yet to leave."""

    connection: str | None = Field(
        None, description="The connection, as `namespace/name`. Absent for the default connection."
    )
    name: str = Field(description="The {noun}'s name in Elasticsearch.")
    owned: bool = Field(False, description="Whether the {noun} stored at this target belongs to this resource.")
    reason: str = Field("", description="The same as the Ready condition's reason, but for this target only.")
    message: str = Field("", description="The same as the Ready condition's message, but for this target only.")
    last_write_time: Timestamp | None = Field(None, description="When the operator last wrote to this target.")
    address_hash: str | None = Field(
        None,
        description="A hash of the URLs at which `owned` was observed. The operator uses it to notice when the "
        "connection points at another cluster.",
    )

    @property
    def key(self) -> TargetKey:
        return TargetKey(self.connection or DEFAULT_CONNECTION, self.name)


class Status(Reported):
    """The fields that the status of every kind has."""

    observed_generation: int = Field(
        -1, description="The metadata.generation that this status describes; -1 until the operator has seen it."
    )
    conditions: list[Condition] = Field(
        default_factory=list,
        description="`Ready` is always present. `Reconciling` and `Stalled` are present only while true, and never "
        "together.",
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]},
    )
    warnings: list[str] = Field(default_factory=list, description="Things that are allowed, but probably not intended.")

    def warnings_with(self, *codes: Code) -> list[StatusWarning]:
        return [warning for warning in map(StatusWarning.read, self.warnings) if warning.code in codes]

    def condition(self, type: str) -> Condition | None:
        return next((condition for condition in self.conditions if condition.type == type), None)


class ManagedStatus(Status):
    """What Elasticsearch holds, and why it differs from the spec if it does."""

    result: str | None = Field(
        None,
        description="`Created` or `Updated`, from Elasticsearch's response to the last write. `Unchanged` if no "
        "write was ever needed.",
    )
    targets: list[Target] = Field(
        default_factory=list, description="The state of each target. A target is one {noun} name on one connection."
    )
    applied_time: Timestamp | None = Field(
        default=None,
        description="When this spec was applied, from which a tenant's maxDuration is counted. Present only while a "
        "resource with expiresAt is not Ready.",
    )

    def target(self, key: TargetKey) -> Target | None:
        return next((target for target in self.targets if target.key == key), None)

    def owns_through(self, connection: str) -> bool:
        return any(target.owned and target.key.connection == connection for target in self.targets)


class MappingCounts(Reported):
    """The mappings in this Elasticsearch at the last sweep, less the read-only ones from ECK or file settings."""

    managed: int = Field(
        0, description="The number of mappings that belong to a RoleMapping, of this operator or of another."
    )
    unmanaged: int = Field(0, description="The number of mappings with no ownership marker.")
    orphaned: int = Field(
        0, description="The number of mappings whose RoleMapping no longer exists. They still grant their roles."
    )


class RoleCounts(Reported):
    """The roles in this Elasticsearch at the last sweep, not counting the built-in ones."""

    managed: int = Field(
        0, description="The number of roles that belong to an ElasticsearchRole, of this operator or of another."
    )
    unmanaged: int = Field(0, description="The number of roles with no ownership marker.")
    orphaned: int = Field(
        0, description="The number of roles whose ElasticsearchRole no longer exists. They still give their privileges."
    )


class ConnectionStatus(Status):
    """Whether Elasticsearch is reachable, accepts the credentials and lets them manage role mappings."""

    mappings: MappingCounts | None = None
    roles: RoleCounts | None = None
    address_hash: str | None = Field(None, description="A hash of the URLs at which `mappings` were counted.")
