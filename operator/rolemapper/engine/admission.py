"""What to tell whoever applies a resource. These are the reconcile's own checks, made on the caches with no call.

Only the resource itself can get it refused. Whatever depends on other resources is a warning, since resources may be
applied in any order.
"""

import math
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
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.routes import Selection
from rolemapper.models.status import Status
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import limit_warnings, without
from rolemapper.policy.decision import WriteRequest, decide
from rolemapper.policy.ownership import Action

AnyResource = ManagedResource | ConnectionResource

# Past 4,096 characters in all, the API server cuts each warning short.
_MOST_WARNINGS, _MOST_CHARACTERS = 8, 4000
_MOST_OBSTACLES = 3


class AdmissionResponse(NamedTuple):
    """The webhook's result: a refusal, or any number of warnings."""

    refusal: str | None = None
    warnings: Sequence[str] = ()


class Admission(NamedTuple):
    """The checks for one request to the webhook."""

    engine: Engine
    has_cache: bool  # Until the resources have been listed, any other resource would seem to be missing.
    is_leader: bool  # Only the leader keeps its cache of Elasticsearch up to date.

    def review(self, new: AnyResource, old: AnyResource | None) -> AdmissionResponse:
        unedited = old is not None and old.spec_json == new.spec_json
        if unedited or new.deleting or not self.engine.owner.watches(new.key.namespace):
            return AdmissionResponse()
        try:
            found = self._warnings(new) if isinstance(new, ManagedResource) else endpoint.spec_warnings(new.spec())
        except Invalid as invalid:
            # If the generation stays, only the annotation has changed from which a bare null is recovered.
            if not (old and (0 < old.generation == new.generation or self._is_invalid(old))):
                return AdmissionResponse(refusal=str(invalid))
            noun = self.engine.names.noun
            kept = (
                f"its stored {noun}s stay"
                if isinstance(new, ConnectionResource)
                else f"the stored {noun}, if any, stays"
            )
            found = [f"{Reason.INVALID}: this edit is not applied to Elasticsearch, and {kept} active. {invalid}"]
        warnings = without(new.ignored, found)
        if sum(map(len, warnings)) > _MOST_CHARACTERS or len(warnings) > _MOST_WARNINGS:
            warnings = limit_warnings(warnings, _MOST_WARNINGS, _MOST_CHARACTERS // min(len(warnings), _MOST_WARNINGS))
        return AdmissionResponse(warnings=warnings)

    def _is_invalid(self, resource: AnyResource) -> bool:
        with suppress(Invalid):
            resource.spec() if isinstance(resource, ConnectionResource) else self.engine.kind.parse_spec(resource)
            return False
        return True

    def _warnings(self, resource: ManagedResource) -> Sequence[str]:
        kind = self.engine.kind
        spec = kind.parse_spec(resource)
        if resource.deadline <= self.engine.clock.now():
            return [has_passed(resource.expires_at).for_status()]
        desired = kind.normalise(spec).summary()
        failures = self._obstacles(resource, desired) if self.has_cache else ()
        obstacles = list(dict.fromkeys(f"{failure.reason}: {failure.message}" for failure in failures))
        warnings = kind.warnings(
            self.engine, resource, spec, desired, Status.model_validate({}) if self.is_leader else None
        )
        return [*obstacles[:_MOST_OBSTACLES], *warnings]

    def _obstacles(self, resource: ManagedResource, desired: StoredObject) -> Iterator[Failure]:
        """Returns the failures that the reconcile would report."""
        engine, cached = self.engine, self.engine.resources.get(resource.key)
        wanted = engine.connections.wanted(resource)
        if isinstance(resource.route, Selection) and not wanted:
            yield engine.connections.none_selected(resource.route)
        for target in sorted(wanted):
            request = WriteRequest(
                engine.kind.tenant_rules,
                engine.owner,
                resource.key,
                target,
                wanted,
                desired,
                adopt=resource.adopt,
                suspend=resource.suspended,
                owned_before=_holds(resource, target),
                uses_connection=bool(cached and cached.status().owns_through(target.connection)),
                applied_at=math.floor(engine.clock.now()),
            )
            try:
                self._check_write(engine.connections.require(target.connection), request)
            except Failure as failure:
                yield failure

    def _check_write(self, connection: Connection, request: WriteRequest[StoredObject]) -> None:
        if not connection.configuration.valid:
            return
        client = connection.current_client() if self.is_leader else None
        state_of = partial(conflicts.owner_state, self.engine, target=request.target, from_cache=True)
        stored, usage = self._stored(connection, request.target), client.cache.usage if client else None
        decision = decide(request, connection.tenancy, stored, state_of, usage)
        if decision.action is Action.CONFLICT:
            where = "" if connection.name == DEFAULT_CONNECTION else f"Connection {connection.name}: "
            raise Failure(Reason.CONFLICT, where + decision.message)
        if decision.is_denial:
            raise Failure(Reason.TENANT_DENIED, decision.message)

    def _stored(self, connection: Connection, target: TargetKey) -> StoredObject | None:
        """Returns what is stored. If that is not known, it is an empty object of whichever resource says it owns it."""
        with suppress(CacheMiss):
            if self.is_leader and (client := connection.current_client()):
                return client.cache.get(target.name)
        for other in self.engine.resources.concerning(target.name):
            if _holds(other, target):
                return self.engine.kind.api.stored_type("{}", self.engine.owner.marker(other.key, target.connection))
        return None


def _holds(resource: ManagedResource, target: TargetKey) -> bool:
    if resource.full_size:  # A summary has no status.
        return target in resource.known_targets and resource.reason != Reason.CONFLICT
    return bool((entry := resource.status().target(target)) and entry.owned)
