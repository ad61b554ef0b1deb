"""What the operator reads and changes in Kubernetes. It never writes a spec.

Every change names the resourceVersion that it was decided on, so it fails with `Stale` rather than undo another's.
"""

import base64
from collections.abc import Callable, Iterable
from typing import TypeVar
from urllib.parse import quote

from rolemapper.kube.api import JSON_PATCH, MERGE_PATCH, Api, ApiError, NotFound
from rolemapper.models.jsontext import Json
from rolemapper.models.names import API_VERSION, FINALIZER, TARGETS_ANNOTATION, Key, Kind, Place
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import Object, Resource, write_note

T = TypeVar("T", bound=Object)

_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"


class Objects:
    def __init__(self, api: Api, before_write: Callable[[], None]) -> None:
        self._api, self._before_write = api, before_write

    def get(self, type: type[T], key: Key) -> T | None:
        try:
            return type.from_body(self._api.call("GET", _path(type.kind, *key)))
        except NotFound:
            return None

    def count(self, kind: Kind, namespace: str | None) -> int:
        """Raises `NotFound` if the CRD is missing."""
        page = self._api.call("GET", f"{_path(kind, namespace)}?limit=1", accept=_METADATA_ONLY)
        return len(page["items"] or ()) + int(page["metadata"].get("remainingItemCount", 0))

    def keys(self, kind: Kind, namespace: str | None) -> set[Key]:
        keys, token = set(), ""
        while True:
            path = f"{_path(kind, namespace)}?limit=500&continue={quote(token, safe='')}"
            page = self._api.call("GET", path, accept=_METADATA_ONLY)
            keys |= {Key(item["metadata"]["namespace"], item["metadata"]["name"]) for item in page["items"] or ()}
            if not (token := page["metadata"].get("continue")):
                return keys

    def secret(self, namespace: str, name: str) -> dict[str, bytes]:
        try:
            data = self._api.call("GET", f"/api/v1/namespaces/{namespace}/secrets/{name}").get("data") or {}
        except ApiError as error:
            faults = {
                404: f"Secret {name} does not exist in namespace {namespace}; create it.",
                403: f"the operator may not get Secret {name}; add {namespace} to the chart's value "
                "rbac.secretNamespaces, or grant that with a Role.",
            }
            if error.status in faults:
                raise Failure(Reason.SECRET_NOT_READY, faults[error.status]) from None
            raise
        return {key: base64.b64decode(value or "") for key, value in data.items()}

    def note(self, resource: Resource, places: Iterable[Place]) -> Resource:
        """Records where to look when cleaning up, and holds the resource until that is done."""
        changes: Json = {"annotations": {TARGETS_ANNOTATION: write_note(places)}}
        if not resource.finalized:
            changes["finalizers"] = [*resource.finalizers, FINALIZER]
        return self._patch_metadata(resource, changes)

    def hold(self, item: T) -> T:
        return self._patch_metadata(item, {"finalizers": [*item.finalizers, FINALIZER]})

    def release(self, item: T) -> T:
        return self._patch_metadata(item, {"finalizers": [name for name in item.finalizers if name != FINALIZER]})

    def write_status(self, item: T, status: Json) -> T:
        operations = [
            {"op": "replace", "path": "/metadata/resourceVersion", "value": item.version},
            {"op": "add", "path": "/status", "value": status},
        ]
        return self._patch(item, "/status", operations, JSON_PATCH)

    def _patch_metadata(self, item: T, changes: Json) -> T:
        return self._patch(item, "", {"metadata": {"resourceVersion": item.version, **changes}}, MERGE_PATCH)

    def _patch(self, item: T, subresource: str, body: object, content_type: str) -> T:
        self._before_write()
        path = _path(item.kind, *item.key) + subresource
        return item.from_body(self._api.call("PATCH", path, body, content_type=content_type))


def _path(kind: Kind, namespace: str | None, name: str | None = None) -> str:
    steps = ["namespaces", namespace] if namespace else []
    steps += [kind.plural, name] if name else [kind.plural]
    return f"/apis/{API_VERSION}/" + "/".join(quote(step, safe="") for step in steps)
