"""Reads and changes the operator's resources in Kubernetes. It never writes a spec.

Every change names the resourceVersion that it is based on, so it raises `Stale` rather than undo another writer's.
"""

import base64
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar
from urllib.parse import quote

from rolemapper.kube.api import JSON_PATCH, MERGE_PATCH, Api, ApiError, NotFound
from rolemapper.models.names import API_VERSION, FINALIZER, TARGETS_ANNOTATION, Key, Kind, TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import KubeObject, ManagedResource, Revision, format_targets
from rolemapper.text.jsonstream import Reader
from rolemapper.text.jsontext import Json

T = TypeVar("T", bound=KubeObject)

_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"
# The API server holds a page in memory, and an object may be a megabyte or more.
_PAGE, _METADATA_PAGE = 250, 1000


class SecretUnavailable(Exception):
    """The API server has failed to return a Secret. Unlike a 403 or a 404, this says nothing about the Secret."""


class Objects:
    """The typed calls to the API server. `before_write` runs before each change, and raises to prevent it."""

    def __init__(self, api: Api, before_write: Callable[[], None]) -> None:
        self._api, self._before_write = api, before_write

    def get(self, type: type[T], key: Key) -> T | None:
        return type.from_body(body) if (body := self.body(type.kind, key)) else None

    def body(self, kind: Kind, key: Key) -> Json | None:
        if not key.is_valid:  # A key may come from a marker, and must not lead to another API path.
            return None
        try:
            return self._api.call("GET", _path(kind, *key))
        except NotFound:
            return None

    def check_listable(self, kind: Kind, namespace: str | None) -> None:
        """Raises `NotFound` if the CRD is missing."""
        self._api.call("GET", f"{_path(kind, namespace)}?limit=1", accept=_METADATA_ONLY)

    def bodies(self, kind: Kind, namespace: str | None) -> Iterator[Json]:
        return self._list(f"{_path(kind, namespace)}?limit={_PAGE}", "application/json")

    def revisions(self, kind: Kind, namespace: str | None) -> Iterator[tuple[Key, Revision, bool]]:
        """Yields each object's key and revision, and whether it is being deleted."""
        for item in self._list(f"{_path(kind, namespace)}?limit={_METADATA_PAGE}", _METADATA_ONLY):
            metadata = item["metadata"]
            revision = Revision(metadata["uid"], metadata["resourceVersion"], metadata["generation"])
            yield Key(metadata["namespace"], metadata["name"]), revision, "deletionTimestamp" in metadata

    def _list(self, path: str, accept: str) -> Iterator[Json]:
        token = ""
        while True:
            with self._api.stream(f"{path}&continue={quote(token, safe='')}", accept) as chunks:
                reader, page = Reader(chunks), dict[str, Json]()
                for key in reader.members():
                    if key == "items":
                        page[key] = {}
                        yield from reader.items()
                    else:
                        page[key] = reader.value()[1]
                reader.end()
                if not {"items", "metadata"} <= page.keys():  # Some other JSON must not count as an empty list.
                    raise ValueError
            if not (token := page["metadata"].get("continue", "")):
                return

    def secret(self, namespace: str, name: str) -> dict[str, bytes]:
        try:
            data = self._api.call("GET", f"/api/v1/namespaces/{namespace}/secrets/{name}").get("data") or {}
        except ApiError as error:
            causes = {
                404: f"Secret {name} does not exist in namespace {namespace}; create it.",
                403: (
                    f"the operator may not get Secret {name}; add {namespace} to the chart's value "
                    "rbac.secretNamespaces, or grant that permission with a Role."
                ),
            }
            if error.status in causes:
                raise Failure(Reason.SECRET_NOT_READY, causes[error.status]) from None
            raise SecretUnavailable(f"Secret {name} cannot be read. {error.summary}.") from None
        return {key: base64.b64decode(value or "") for key, value in data.items()}

    def record_targets(self, resource: ManagedResource, targets: Iterable[TargetKey]) -> ManagedResource:
        """Records in an annotation where to clean up, and adds the finalizer if the resource lacks it."""
        changes: Json = {"annotations": {TARGETS_ANNOTATION: format_targets(targets)}}
        if not (resource.has_finalizer or resource.deleting):  # The API server refuses a new one after a delete.
            changes["finalizers"] = [*resource.finalizers, FINALIZER]
        return self._patch_metadata(resource, changes)

    def add_finalizer(self, item: T) -> T:
        return self._patch_metadata(item, {"finalizers": [*item.finalizers, FINALIZER]})

    def remove_finalizer(self, item: T) -> T:
        """Removes the finalizer, and the annotation that lists the targets."""
        changes: Json = {"finalizers": [name for name in item.finalizers if name != FINALIZER]}
        return self._patch_metadata(item, changes | {"annotations": {TARGETS_ANNOTATION: None}})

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
