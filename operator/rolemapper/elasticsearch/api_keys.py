"""Lists and invalidates API keys. Keys are invalidated only by id, so that no name can reach another user's keys."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.transport import Transport
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json

T = TypeVar("T")

PAGE_SIZE = 250  # Each key carries its owner's role definitions, and a response has a size limit.

_QUERY = "/_security/_query/api_key"
# manage_security includes both. The second is asked for only if it is needed, since versions before 8.5 refuse it.
_LISTING_PRIVILEGES = ("manage_api_key", "read_security")
_INVALIDATION_SECONDS = 60
_ACTIVE: list[Json] = [
    {"term": {"invalidated": False}},
    {"bool": {"must_not": {"range": {"expiration": {"lte": "now"}}}}},
]


class _ServiceDisabled(Exception):
    """The cluster has API keys turned off, so no key works."""


class ApiKeyClient:
    """The API key calls of one cluster. Each fails with a `Failure`."""

    def __init__(self, transport: Transport, before_write: Callable[[], None]) -> None:
        self._transport, self._before_write = transport, before_write

    def active(
        self, *, username: str | None = None, realm: str | None = None, with_roles: bool = True
    ) -> Iterator[ApiKey]:
        """Yields each key that has neither expired nor been invalidated, oldest first, reading a page at a time.

        `username` and `realm` are compared exactly. `with_roles` fills in `limited_by`, and needs Elasticsearch 8.5.
        """
        self._check_sees_all()
        owner = {"username": username, "realm_name": realm}
        filters = _ACTIVE + [{"term": {field: value}} for field, value in owner.items() if value is not None]
        try:
            yield from self._search(filters, with_roles)
        except _ServiceDisabled:
            return

    def invalidate(self, ids: Iterable[str]) -> list[str]:
        """Invalidates these keys, and returns the ids of those that were still active."""
        wanted, ended = list(ids), []
        for start in range(0, len(wanted), PAGE_SIZE):
            body = {"ids": wanted[start : start + PAGE_SIZE]}
            try:
                ended += self._call("DELETE", "/_security/api_key", body, _read_invalidated)
            except _ServiceDisabled:
                break
        return ended

    def _search(self, filters: list[Json], with_roles: bool) -> Iterator[ApiKey]:
        """Pages by the time of creation, and excludes by id the keys of that millisecond that were already seen.

        `search_after` would need a tie-breaker. Keys cannot be sorted by id, and `_doc` changes between requests.
        """

        def read_page(body: Json) -> tuple[int, list[tuple[int, ApiKey]]]:
            keys = [(int(key["creation"]), _read_key(key, with_roles)) for key in body["api_keys"]]
            if body["total"] and (not keys or any(key.id in seen for _, key in keys)):
                raise ValueError  # The next page would be the same one again.
            return int(body["total"]), keys

        path, since, seen = _QUERY + ("?with_limited_by=true" if with_roles else ""), 0, set[str]()
        while True:
            rest = [*filters, {"range": {"creation": {"gte": since, "format": "epoch_millis"}}}]
            query = {"bool": {"filter": rest, "must_not": {"ids": {"values": sorted(seen)}}}}
            total, page = self._call("POST", path, {"query": query, "sort": ["creation"], "size": PAGE_SIZE}, read_page)
            for created, key in page:
                if created != since:
                    since, seen = created, set()
                seen.add(key.id)
                yield key
            if len(page) >= total:
                return

    def _check_sees_all(self) -> None:
        """Fails unless the credentials may list every key. With `manage_own_api_key`, a list has only their own."""

        def has(privilege: str) -> bool:
            path, asked = "/_security/user/_has_privileges", {"cluster": [privilege]}
            return self._call("POST", path, asked, lambda body: body["has_all_requested"] is True)

        if not any(map(has, _LISTING_PRIVILEGES)):
            fix = "give them the cluster privilege read_security or manage_security."
            raise Failure(Reason.UNAUTHORIZED, f"The credentials may not list other users' API keys; {fix}")

    def _call(self, method: str, path: str, body: Json, understand: Callable[[Json], T]) -> T:
        is_write = method == "DELETE"
        response = self._transport.send(
            method,
            path,
            json.dumps(body).encode(),
            self._before_write if is_write else lambda: None,
            answer_seconds=_INVALIDATION_SECONDS if is_write else None,
        )
        try:
            content = jsontext.loads(response.content)
            if response.from_elasticsearch and response.status == 200:
                return understand(content)
            if response.from_elasticsearch and content["error"]["disabled.feature"] == "api_keys":
                raise _ServiceDisabled
        except errors.MISSHAPEN:
            pass
        raise errors.from_api_keys(response, "invalidate" if is_write else "list")


def _read_key(key: Json, with_roles: bool) -> ApiKey:
    is_cross_cluster = key.get("type") == "cross_cluster"
    owner_roles = key["limited_by"] if with_roles and not is_cross_cluster else []
    return ApiKey(
        key["id"],
        key.get("name") or "",
        key["username"],
        key["realm"],
        {name: definition for roles in owner_roles for name, definition in roles.items()},
        key.get("role_descriptors") or {},
        key.get("realm_type"),
        key.get("metadata") or {},
        is_cross_cluster,
    )


def _read_invalidated(body: Json) -> list[str]:
    if body["error_count"] != 0:  # Elasticsearch responds with 200 even if some keys were not invalidated.
        raise ValueError
    return list(body["invalidated_api_keys"])
