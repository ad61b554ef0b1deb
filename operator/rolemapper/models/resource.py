"""Our two kinds as the API server holds them, reduced to what the operator needs."""

import json
import sys
from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from datetime import datetime
from typing import ClassVar, NamedTuple, Self

from rolemapper.models import jsontext, nulls
from rolemapper.models.cautions import Code, codes_in, ignored_by
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.jsontext import Json, canonical, shorten
from rolemapper.models.names import (
    CONNECTION,
    DEFAULT_CONNECTION,
    FINALIZER,
    ROLE_MAPPING,
    TARGETS_ANNOTATION,
    Key,
    Kind,
    TargetKey,
)
from rolemapper.models.reasons import Reason
from rolemapper.models.rolemapping import (
    MAX_NAME_BYTES,
    Refresh,
    RoleMappingSpec,
    is_valid_name,
    parse_spec,
    refresh_mode,
)
from rolemapper.models.routes import ConnectionSelector, Route, Selection, read_route
from rolemapper.models.status import ConnectionStatus, RoleMappingStatus
from rolemapper.models.times import NEVER, deadline_of

# What a cache keeps of one resource.
_KEPT_BYTES, _KEPT_TARGETS, _KEPT_OWNED_TARGETS = 4096, 128, 2048


class Revision(NamedTuple):
    """Restoring etcd winds versions back, so a version alone may come round again with other content."""

    uid: str
    version: str
    generation: int


@dataclass(frozen=True, slots=True)
class Object:
    """What every kind has."""

    kind: ClassVar[Kind]

    key: Key
    uid: str
    version: str
    generation: int
    deleting: bool
    finalizers: tuple[str, ...]

    @property
    def finalized(self) -> bool:
        return FINALIZER in self.finalizers

    @property
    def revision(self) -> Revision:
        return Revision(self.uid, self.version, self.generation)

    @classmethod
    def from_body(cls, body: Json) -> Self:
        raise NotImplementedError

    def abridged(self) -> Self:
        """What a cache keeps of it."""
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
class Resource(Object):
    """A RoleMapping. The spec and the status stay JSON until needed, which keeps a cache of thousands small.

    The other fields are read without validation: a resource with a bad spec must still be deletable.
    """

    kind = ROLE_MAPPING

    spec_json: str
    status_json: str
    nulls_recovered: bool
    mapping_name: str
    route: Route | None
    refresh: Refresh
    retain: bool
    suspended: bool
    noted: frozenset[TargetKey]
    remembered: frozenset[TargetKey]
    observed_generation: int
    reason: str
    deleted_at: float = 0
    bulk: int = 0  # If this is abridged, about how many bytes the whole has.
    ignored: tuple[Code, ...] = ()
    warned: tuple[Code, ...] = ()
    expires_at: str | None = None  # Only if it is a time.
    deadline: float = NEVER
    ends_sessions: bool = False
    owned_targets: int = 0  # How many its status says that it owns.

    @classmethod
    def from_body(cls, body: Json) -> Self:
        metadata, spec, status = body["metadata"], body.get("spec") or {}, body.get("status") or {}
        annotations = metadata.get("annotations") or {}
        recovered = nulls.recover_rules(spec, annotations)
        noted = _targets(_read_note(annotations.get(TARGETS_ANNOTATION)))
        # The status is a second memory, for when `kubectl replace` has dropped the annotation.
        owned = _targets(target for target in status.get("targets", ()) if target.get("owned"))
        ready = [condition for condition in status.get("conditions", ()) if condition["type"] == "Ready"]
        deadline = deadline_of(spec.get("expiresAt"))
        return cls(
            *cls.common(metadata),
            spec_json=canonical({**spec, "rules": recovered} if recovered else spec),
            status_json=canonical(status),
            nulls_recovered=recovered is not None,
            mapping_name=spec.get("name") or metadata["name"],
            route=read_route(spec, metadata["namespace"]),
            refresh=sys.intern(refresh_mode(spec.get("refresh", True))),  # type: ignore[arg-type]
            retain=spec.get("deletionPolicy") == "Retain",
            suspended=spec.get("suspend") is True,
            noted=noted,
            remembered=noted if owned <= noted else noted | owned,
            observed_generation=status.get("observedGeneration", -1),
            reason=sys.intern(ready[0]["reason"]) if ready else "",
            deleted_at=datetime.fromisoformat(at).timestamp() if (at := metadata.get("deletionTimestamp")) else 0,
            ignored=ignored_by(annotations),
            warned=codes_in(status.get("warnings", ())),
            expires_at=spec["expiresAt"] if deadline != NEVER else None,
            deadline=deadline,
            ends_sessions=spec.get("endSessions") is True,
            owned_targets=len(owned),
        )

    def abridged(self) -> Self:
        """Anyone who may make a resource chooses its size. This is enough to say when to reconcile it, but not how."""
        names = sum(len(target.connection) + len(target.name) for target in self.remembered)
        sizes = (len(self.spec_json), len(self.status_json), names, sum(map(len, self.finalizers)))
        if max(sizes) <= _KEPT_BYTES and len(self.remembered) <= _KEPT_TARGETS:
            return self
        spec_json, route = self.spec_json, self.route
        if len(spec_json) > _KEPT_BYTES:
            spec_json = canonical({"digest": jsontext.digest(spec_json)})
        if isinstance(route, Selection) and len(route.selector.model_dump_json()) > _KEPT_BYTES:
            route = Selection(route.namespace, ConnectionSelector.parse({}))
        # Anyone may list targets in the annotation, but only the operator says in the status how many are real.
        kept = max(_KEPT_TARGETS, min(self.owned_targets, _KEPT_OWNED_TARGETS))
        targets = frozenset(sorted(self.remembered, key=lambda at: (at.name != self.mapping_name, at))[:kept])
        return replace(
            self,
            finalizers=(FINALIZER,) if self.finalized else (),
            spec_json=spec_json,
            status_json="{}",
            mapping_name=shorten(self.mapping_name, MAX_NAME_BYTES + 1),
            route=route,
            noted=targets if self.noted == self.remembered else self.noted & targets,
            remembered=targets,
            reason=shorten(self.reason, 100),
            bulk=sum(sizes),
        )

    @property
    def mapping_names(self) -> set[str]:
        """Every name in Elasticsearch that concerns this resource."""
        return {self.mapping_name, *(target.name for target in self.remembered)}

    @property
    def has_ended(self) -> bool:
        """Whether its status says so. It then stays so until it is edited, even if the clock goes back."""
        return self.deadline != NEVER and self.reason == Reason.EXPIRED and self.observed_generation == self.generation

    def is_expired(self, now: float) -> bool:
        return self.deadline <= now or self.has_ended

    def may_grant_any(self, roles: Set[str]) -> bool:
        spec = json.loads(self.spec_json)
        return "digest" in spec or not roles.isdisjoint(spec.get("roles", ()))

    def spec(self) -> RoleMappingSpec:
        return parse_spec(json.loads(self.spec_json), self.key.name)

    def status(self) -> RoleMappingStatus:
        return RoleMappingStatus.model_validate_json(self.status_json)


@dataclass(frozen=True, slots=True)
class ConnectionResource(Object):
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


def write_note(places: Iterable[TargetKey]) -> str:
    """The value of the targets annotation."""
    return canonical(
        [
            {"name": target.name} if target.connection == DEFAULT_CONNECTION else target._asdict()
            for target in sorted(places)
        ]
    )


def _read_note(text: str | None) -> list[object]:
    try:
        items = jsontext.loads(text.encode()) if text else []
    except ValueError:
        return []
    return items if isinstance(items, list) else []


def _targets(items: Iterable[object]) -> frozenset[TargetKey]:
    """Anyone who may edit the resource may edit these, so what could not be a target of ours is passed over."""
    targets = set()
    for item in items:
        if isinstance(item, dict) and isinstance(name := item.get("name"), str) and is_valid_name(name):
            connection = str(item.get("connection") or DEFAULT_CONNECTION)
            if connection == DEFAULT_CONNECTION or Key(*connection.partition("/")[::2]).is_valid:
                targets.add(TargetKey(sys.intern(connection), name))
    return frozenset(targets)
