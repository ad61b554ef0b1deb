"""What to tell whoever applies a resource: the reconcile's own checks, made on the cache and with no call.

Only the object itself can get it refused. What depends on other objects is a warning, since they come in any order.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.elasticsearch import endpoint
from rolemapper.engine import conflicts
from rolemapper.engine.core import Engine
from rolemapper.evaluator.warnings import has_passed
from rolemapper.kinds.rolemapping.warnings import warnings_of
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.routes import Selection
from rolemapper.models.warnings import foremost, without
from rolemapper.policy.decision import WriteRequest, decide
from rolemapper.policy.ownership import Action

# Past 4,096 characters in all, the API server cuts each warning short.
_MOST_WARNINGS, _ALL_WARNINGS = 8, 4000
_MOST_OBSTACLES = 3


class AdmissionResponse(NamedTuple):
    refusal: str | None = None
    warnings: Sequence[str] = ()


class Admission(NamedTuple):
    context: Engine
    has_cache: bool  # Until then, any other object would seem to be missing.
    has_view: bool  # Only the leader's is kept up to date.

    def review(
        self, new: ManagedResource | ConnectionResource, old: ManagedResource | ConnectionResource | None
    ) -> AdmissionResponse:
        unedited = old is not None and old.spec_json == new.spec_json
        if unedited or new.deleting or not self.context.owner.watches(new.key.namespace):
            return AdmissionResponse()
        try:
            found = self._of_mapping(new) if isinstance(new, ManagedResource) else endpoint.warnings_of(new.spec())
        except Invalid as invalid:
            # If the generation stays, only the annotation has changed from which a bare null is recovered.
            if not (old and (0 < old.generation == new.generation or _is_invalid(old))):
                return AdmissionResponse(refusal=str(invalid))
            kept = (
                "the stored mapping, if any, stays" if isinstance(new, ManagedResource) else "its stored mappings stay"
            )
            found = [f"{Reason.INVALID}: this edit is not carried out, and {kept} in force. {invalid}"]
        warnings = without(new.ignored, found)
        if sum(map(len, warnings)) > _ALL_WARNINGS or len(warnings) > _MOST_WARNINGS:
            warnings = foremost(warnings, _MOST_WARNINGS, _ALL_WARNINGS // min(len(warnings), _MOST_WARNINGS))
        return AdmissionResponse(warnings=warnings)

    def _of_mapping(self, resource: ManagedResource) -> list[str]:
        spec = resource.spec()
        if resource.deadline <= self.context.clock():
            return [str(has_passed(resource.expires_at))]
        mapping = spec.mapping().summary()
        obstacles = list(dict.fromkeys(self._obstacles(resource, spec, mapping))) if self.has_cache else []
        warnings = warnings_of(self.context, resource, spec, mapping, check_roles=self.has_view)
        return obstacles[:_MOST_OBSTACLES] + warnings

    def _obstacles(self, resource: ManagedResource, spec: RoleMappingSpec, mapping: StoredMapping) -> Iterator[str]:
        connections = self.context.connections
        wanted = connections.wanted(resource)
        if isinstance(resource.route, Selection) and not wanted:
            yield _as_warning(connections.none_selected(resource.route))
        for target in sorted(wanted):
            try:
                connection = connections.require(target.connection)
                if connection.configuration.valid:
                    cached = self.context.resources.get(resource.key)
                    request = WriteRequest(
                        self.context.owner,
                        resource.key,
                        target,
                        wanted,
                        mapping,
                        adopt=spec.adopt,
                        suspend=spec.suspend,
                        owned_before=_held(resource, target),
                        uses_connection=bool(cached and cached.status().owns_through(connection.name)),
                    )
                    self._check_write(connection, request)
            except Failure as failure:
                yield _as_warning(failure)

    def _check_write(self, connection: Connection, request: WriteRequest) -> None:
        """Raises the `Failure` that the reconcile would report."""
        store = connection.current_store() if self.has_view else None
        state_of = partial(conflicts.recall, self.context, target=request.target)
        stored, usage = self._stored(connection, request.target), store.view.usage if store else None
        decision = decide(request, connection.tenancy, stored, state_of, usage)
        if decision.action is Action.CONFLICT:
            where = "" if connection.name == DEFAULT_CONNECTION else f"Connection {connection.name}: "
            raise Failure(Reason.CONFLICT, where + decision.message)
        if decision.is_denial:
            raise Failure(Reason.TENANT_DENIED, decision.message)

    def _stored(self, connection: Connection, target: TargetKey) -> StoredMapping | None:
        """What Elasticsearch holds, or with no view of it, a stand-in that bears the marker of whoever says so."""
        with suppress(CacheMiss):
            if self.has_view and (store := connection.current_store()):
                return store.view.get(target.name)
        holders = (other for other in self.context.resources.concerning(target.name) if _held(other, target))
        return next(
            (StoredMapping("{}", self.context.owner.marker(other.key, target.connection)) for other in holders), None
        )


def _held(resource: ManagedResource, target: TargetKey) -> bool:
    if resource.full_size:  # The cache keeps no status of it.
        return target in resource.known_targets and resource.reason != Reason.CONFLICT
    return bool((entry := resource.status().target(target)) and entry.owned)


def _is_invalid(item: ManagedResource | ConnectionResource) -> bool:
    try:
        item.spec()
    except Invalid:
        return True
    return False


def _as_warning(failure: Failure) -> str:
    return f"{failure.reason}: {failure.message}"
