"""Resources as the API server holds them, reduced to what the operator needs."""

import json
import sys
from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from datetime import datetime
from typing import ClassVar, NamedTuple, Self

from rolemapper.models import nulls
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.names import (
    CONNECTION,
    DEFAULT_CONNECTION,
    FINALIZER,
    ROLE,
    ROLE_MAPPING,
    TARGETS_ANNOTATION,
    Key,
    Kind,
    TargetKey,
)
from rolemapper.models.reasons import Reason
from rolemapper.models.role import RoleSpec
from rolemapper.models.rolemapping import RoleMappingSpec, parse_spec
from rolemapper.models.routes import ConnectionSelector, Route, Selection, read_route
from rolemapper.models.spec import ManagedSpec, Refresh, refresh_mode
from rolemapper.models.status import ConnectionStatus, ManagedStatus
from rolemapper.models.times import NEVER, deadline_of
from rolemapper.models.warnings import Code, codes_in, ignored_by
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, canonical, shorten

# What a cache keeps of one resource.
_KEPT_BYTES, _KEPT_TARGETS, _KEPT_OWNED_TARGETS = 4096, 128, 2048


class Revision(NamedTuple):
    """Identifies one state of a resource. A version alone is not enough, since restoring etcd winds versions back."""

    uid: str
    version: str
    generation: int


@dataclass(frozen=True, slots=True)
class KubeObject:
    """The metadata that resources of every kind have."""

    kind: ClassVar[Kind]

    key: Key
    uid: str
    version: str
    generation: int
    deleting: bool
    finalizers: tuple[str, ...]

    @property
    def has_finalizer(self) -> bool:
        return FINALIZER in self.finalizers

    @property
    def revision(self) -> Revision:
        return Revision(self.uid, self.version, self.generation)

    @classmethod
    def from_body(cls, body: Json) -> Self:
        raise NotImplementedError

    def summary(self) -> Self:
        """Returns what a cache keeps of the resource."""
        return self

    @staticmethod
    def common(metadata: Json) -> tuple[Key, str, str, int, bool, tuple[str, ...]]:
        return (
            Key(sys.intern(metadata["namespace"]), metadata["name"]),
            metadata["uid"],
            metadata["resourceVersion"],
            metadata["generation"],
            "deletionTimestamp" in metadata,
            tuple(map(sys.intern, metadata.get("finalizers", ()))),
        )


@dataclass(frozen=True, slots=True)
class ManagedResource(KubeObject):
    """A resource that asks for an object to be stored in Elasticsearch. Each kind has a subclass.

    The spec and the status stay JSON until they are needed, which keeps a cache of thousands small. The other fields
    are read without validation, because a resource with an invalid spec must still be deletable.
    """

    spec_type: ClassVar[type[ManagedSpec]]
    can_expire: ClassVar[bool] = False  # If not, `expiresAt` and `endSessions` are unknown keys like any other.
    field_with_nulls: ClassVar[str | None] = None  # The stored field in which `recover_spec` may restore a null.

    spec_json: str
    status_json: str
    nulls_recovered: bool
    target_name: str
    route: Route | None
    refresh: Refresh
    retain: bool
    suspended: bool
    annotated_targets: frozenset[TargetKey]
    known_targets: frozenset[TargetKey]  # Those of the annotation, and those that the status says it owns.
    observed_generation: int
    reason: str
    deleted_at: float = 0
    full_size: int = 0  # Set only in a summary: about how many bytes the full resource has.
    ignored: tuple[Code, ...] = ()
    warned: tuple[Code, ...] = ()
    expires_at: str | None = None  # Set only if it is a valid time.
    deadline: float = NEVER
    ends_sessions: bool = False
    owned_targets: int = 0  # How many targets the status says it owns.
    adopt: bool = False
    field_manager: str | None = None  # The client that last changed the spec, such as `kubectl` or `helm`.
    ends_api_keys: bool = False
    ends_realms: bool = False
    applied_by: float = NEVER  # Set only with a deadline: the spec was applied no later than this.

    @classmethod
    def from_body(cls, body: Json) -> Self:
        metadata, spec, status = body["metadata"], body.get("spec") or {}, body.get("status") or {}
        annotations = metadata.get("annotations") or {}
        recovered = cls.recover_spec(spec, annotations)
        annotated_targets = cls._targets(_parse_annotation(annotations.get(TARGETS_ANNOTATION)))
        # The status is a second record, for when `kubectl replace` has dropped the annotation.
        owned = cls._targets(target for target in status.get("targets", ()) if target.get("owned"))
        ready = [condition for condition in status.get("conditions", ()) if condition["type"] == "Ready"]
        deadline = deadline_of(spec.get("expiresAt")) if cls.can_expire else NEVER
        return cls(
            *cls.common(metadata),
            spec_json=canonical(recovered or spec),
            status_json=canonical(status),
            nulls_recovered=recovered is not None,
            target_name=spec.get("name") or metadata["name"],
            route=read_route(spec, metadata["namespace"]),
            refresh=sys.intern(refresh_mode(spec.get("refresh", True))),  # type: ignore[arg-type]
            retain=spec.get("deletionPolicy") == "Retain",
            suspended=spec.get("suspend") is True,
            annotated_targets=annotated_targets,
            known_targets=annotated_targets if owned <= annotated_targets else annotated_targets | owned,
            observed_generation=status.get("observedGeneration", -1),
            reason=sys.intern(ready[0]["reason"]) if ready else "",
            deleted_at=datetime.fromisoformat(at).timestamp() if (at := metadata.get("deletionTimestamp")) else 0,
            ignored=ignored_by(annotations),
            warned=codes_in(status.get("warnings", ())),
            expires_at=spec["expiresAt"] if deadline != NEVER else None,
            deadline=deadline,
            ends_sessions=cls.can_expire and spec.get("endSessions") is True,
            owned_targets=len(owned),
            adopt=spec.get("adopt") is True,
            field_manager=sys.intern(manager) if (manager := _last_spec_change(metadata).get("manager")) else None,
            ends_api_keys=spec.get("endApiKeys") is True,
            ends_realms=spec.get("sessionScope") == "Realm",
            applied_by=NEVER if deadline == NEVER else _applied_by(metadata, status),
        )

    @classmethod
    def _targets(cls, items: Iterable[object]) -> frozenset[TargetKey]:
        """Reads targets, and ignores those that cannot be real, since anyone who may edit the resource can list any."""
        targets = set()
        for item in items:
            if not (isinstance(item, dict) and isinstance(name := item.get("name"), str)):
                continue
            connection = str(item.get("connection") or DEFAULT_CONNECTION)
            is_connection = connection == DEFAULT_CONNECTION or Key(*connection.partition("/")[::2]).is_valid
            if is_connection and not cls.spec_type.name_problem(name):
                targets.add(TargetKey(sys.intern(connection), name))
        return frozenset(targets)

    @staticmethod
    def recover_spec(spec: Json, annotations: dict[str, str]) -> Json | None:
        """Returns the spec as it was applied, if Kubernetes has dropped nulls from it that can be recovered."""
        return None

    def summary(self) -> Self:
        """Returns only what is needed for scheduling, so that nobody can fill the cache with large resources."""
        names = sum(len(target.connection) + len(target.name) for target in self.known_targets)
        sizes = (len(self.spec_json), len(self.status_json), names, sum(map(len, self.finalizers)))
        if max(sizes) <= _KEPT_BYTES and len(self.known_targets) <= _KEPT_TARGETS:
            return self
        spec_json, route = self.spec_json, self.route
        if len(spec_json) > _KEPT_BYTES:
            spec_json = canonical({"digest": jsontext.digest(spec_json)})
        if isinstance(route, Selection) and len(route.selector.model_dump_json()) > _KEPT_BYTES:
            route = Selection(route.namespace, ConnectionSelector.parse({}))
        # Anyone may list targets in the annotation, but only the operator says in the status how many are real.
        kept = max(_KEPT_TARGETS, min(self.owned_targets, _KEPT_OWNED_TARGETS))
        targets = frozenset(sorted(self.known_targets, key=lambda at: (at.name != self.target_name, at))[:kept])
        return replace(
            self,
            finalizers=(FINALIZER,) if self.has_finalizer else (),
            spec_json=spec_json,
            status_json="{}",
            target_name=shorten(self.target_name, self.spec_type.max_name_bytes + 1),
            route=route,
            annotated_targets=targets
            if self.annotated_targets == self.known_targets
            else self.annotated_targets & targets,
            known_targets=targets,
            reason=shorten(self.reason, 100),
            full_size=sum(sizes),
        )

    @property
    def target_names(self) -> set[str]:
        """Every name in Elasticsearch that concerns this resource."""
        return {self.target_name, *(target.name for target in self.known_targets)}

    @property
    def has_valid_name(self) -> bool:
        return self.spec_type.name_problem(self.target_name) is None

    @property
    def has_ended(self) -> bool:
        """Whether the status says Expired. That lasts until the spec is edited, even if the clock goes back."""
        return self.deadline != NEVER and self.reason == Reason.EXPIRED and self.observed_generation == self.generation

    def is_expired(self, now: float) -> bool:
        return self.deadline <= now or self.has_ended

    def status(self) -> ManagedStatus:
        return ManagedStatus.model_validate_json(self.status_json)


class RoleMappingResource(ManagedResource):
    """A RoleMapping."""

    __slots__ = ()
    kind = ROLE_MAPPING
    spec_type = RoleMappingSpec
    can_expire = True
    field_with_nulls = "rules"

    @staticmethod
    def recover_spec(spec: Json, annotations: dict[str, str]) -> Json | None:
        rules = nulls.recover_rules(spec, annotations)
        return spec | {"rules": rules} if rules else None

    def may_grant_any(self, roles: Set[str]) -> bool:
        """Whether the spec names one of these roles. A summary that has lost its spec might."""
        spec = json.loads(self.spec_json)
        return "digest" in spec or not roles.isdisjoint(spec.get("roles", ()))

    def spec(self) -> RoleMappingSpec:
        return parse_spec(json.loads(self.spec_json), self.key.name)


class RoleResource(ManagedResource):
    """An ElasticsearchRole."""

    __slots__ = ()
    kind = ROLE
    spec_type = RoleSpec

    @staticmethod
    def recover_spec(spec: Json, annotations: dict[str, str]) -> Json | None:
        """Restores nulls so that validation can refuse them. Without `query: null`, a role shows every document."""
        fields = nulls.recover_fields(spec, annotations, ("indices", "remoteIndices", "kibana"))
        return spec | fields if fields else None

    def spec(self) -> RoleSpec:
        return RoleSpec.parse_resource(json.loads(self.spec_json), self.key.name)


@dataclass(frozen=True, slots=True)
class ConnectionResource(KubeObject):
    """An ElasticsearchConnection."""

    kind = CONNECTION

    labels: dict[str, str]
    spec_json: str
    status_json: str
    ignored: tuple[Code, ...] = ()

    @classmethod
    def from_body(cls, body: Json) -> Self:
        return cls(
            *cls.common(body["metadata"]),
            labels=body["metadata"].get("labels") or {},
            spec_json=canonical(body.get("spec") or {}),
            status_json=canonical(body.get("status") or {}),
            ignored=ignored_by(body["metadata"].get("annotations") or {}),
        )

    @property
    def warned(self) -> tuple[Code, ...]:
        return codes_in(self.status().warnings)

    def spec(self) -> ConnectionSpec:
        return ConnectionSpec.parse(json.loads(self.spec_json), "spec")

    def status(self) -> ConnectionStatus:
        return ConnectionStatus.model_validate_json(self.status_json)


def format_targets(targets: Iterable[TargetKey]) -> str:
    """Returns the value of the targets annotation."""
    return canonical(
        [
            {"name": target.name} if target.connection == DEFAULT_CONNECTION else target._asdict()
            for target in sorted(targets)
        ]
    )


def _last_spec_change(metadata: Json) -> Json:
    """Returns the latest entry of managedFields that covers the spec. Within one second, the last listed wins."""
    entries = [entry for entry in metadata.get("managedFields") or () if "f:spec" in (entry.get("fieldsV1") or ())]
    return max(reversed(entries), key=lambda entry: entry.get("time") or "", default={})


def _applied_by(metadata: Json, status: Json) -> float:
    """Returns the earliest of the recorded times for the present spec, or `NEVER` if there is none.

    A client can rewrite managedFields, and perhaps the status. Since the earliest time counts, a false one that is
    later changes nothing, and one that is earlier only shortens the grant that a tenant may have.
    """
    generation, times = metadata["generation"], [deadline_of(_last_spec_change(metadata).get("time"))]
    if generation == 1:
        times.append(deadline_of(metadata.get("creationTimestamp")))
    if generation - status.get("observedGeneration", -1) <= ("deletionTimestamp" in metadata):  # A delete adds one.
        times.append(deadline_of(status.get("appliedTime")))
    return min(times)


def _parse_annotation(text: str | None) -> list[object]:
    try:
        items = jsontext.loads(text.encode()) if text else []
    except ValueError:
        return []
    return items if isinstance(items, list) else []
