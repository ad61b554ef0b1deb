"""The calls that rolemapper makes. Each is idempotent, and fails with a `Failure`."""

import hashlib
import json
from collections.abc import Callable, Collection
from typing import Any, TypeVar
from urllib.parse import quote

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Answer, Outage
from rolemapper.elasticsearch.transport import Transport
from rolemapper.models import jsontext
from rolemapper.models.jsontext import Json
from rolemapper.models.mapping import Mapping
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import Refresh

T = TypeVar("T")

_MAPPINGS = "/_security/role_mapping"


def _nothing() -> None:
    pass


class Client:
    def __init__(self, endpoint: Endpoint, before_write: Callable[[], None] = _nothing) -> None:
        """`before_write` runs before each attempt to change something, and may raise to prevent it."""
        self.endpoint = endpoint
        self._transport = Transport(endpoint)
        self._before_write = before_write
        self._parsed: dict[bytes, Mapping] = {}  # By the digest of their text.

    def read(self, names: Collection[str] = ()) -> dict[str, Mapping]:
        """The mappings with these names, or all. An empty answer proves nothing without `check_index`."""
        path = "/".join(filter(None, [_MAPPINGS, ",".join(quote(name, safe="") for name in names)]))
        found = self._call("GET", path, self._read_mappings)
        if not names:
            self._parsed = dict(found.values())
        return {name: mapping for name, (_, mapping) in found.items()}

    def _read_mappings(self, answer: Answer) -> dict[str, tuple[bytes, Mapping]]:
        """Most are as in the last listing, and normalising thousands again would be most of a sweep's work."""
        if answer.status == 404:
            return _read_object(answer)
        return {
            name: (digest := _digest(text), self._parsed.get(digest) or Mapping.from_body(body))
            for name, text, body in jsontext.members(answer.content)
        }

    def write(self, name: str, body: Json, refresh: Refresh) -> bool | None:
        """Whether the mapping is new. None if a retry at another URL has made that unknowable."""

        def created(answer: Answer) -> bool | None:
            return _flag(json.loads(answer.content)["role_mapping"]["created"]) or (None if answer.repeated else False)

        return self._call("POST", self._path(name, refresh), created, body, writes=True)

    def delete(self, name: str, refresh: Refresh) -> bool:
        """Whether there was one. Only Elasticsearch's own `found: false` counts as gone, and no other 404."""

        def found(answer: Answer) -> bool:
            return _flag(json.loads(answer.content)["found"])

        return self._call("DELETE", self._path(name, refresh), found, writes=True)

    def check_privilege(self) -> None:
        def check(answer: Answer) -> None:
            if not _flag(json.loads(answer.content)["has_all_requested"]):
                raise errors.lacks_privilege(answer.url)

        self._call("POST", "/_security/user/_has_privileges", check, {"cluster": ["manage_security"]})

    def check_index(self) -> None:
        """Fails if the security index cannot be searched. Reading mappings hides that; reading two users does not."""
        try:
            self._call("GET", "/_security/user/rolemapper-probe-1,rolemapper-probe-2", _read_names)
        except Failure as failure:
            if failure.reason is Reason.UNREACHABLE:
                raise

    def role_names(self) -> set[str]:
        return self._call("GET", "/_security/role", _read_names)

    @staticmethod
    def _path(name: str, refresh: Refresh) -> str:
        return f"{_MAPPINGS}/{quote(name, safe='')}?refresh={refresh}"

    def _call(
        self,
        method: str,
        path: str,
        understand: Callable[[Answer], T],
        body: Json | None = None,
        *,
        writes: bool = False,
    ) -> T:
        before_attempt = self._before_write if writes else _nothing
        answer = self._transport.send(method, path, json.dumps(body).encode() if body else None, before_attempt)
        if answer.from_elasticsearch and answer.status in (200, 404):
            try:
                return understand(answer)
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                if answer.status == 200:
                    cause = "sent an answer that is not Elasticsearch's; check the URL, and any proxy in front of it."
                    raise errors.unreachable(answer.url, cause) from None
        failure = errors.from_answer(answer, _parse_error(answer.content))
        if not writes and not isinstance(failure, Outage):
            # Nothing of a user's is in a read, so its refusal concerns the whole connection.
            refused = f"{answer.url} refused a read ({answer.status}); see Elasticsearch's log."
            raise Outage(Reason.UNREACHABLE, refused if failure.reason is Reason.REJECTED else failure.message)
        raise failure


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=15).digest()


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError
    return value


def _read_object(answer: Answer) -> Json:
    body = jsontext.loads(answer.content)
    if not isinstance(body, dict) or (answer.status == 404 and body):
        raise TypeError
    return body


def _read_names(answer: Answer) -> set[str]:
    return set(_read_object(answer))


def _parse_error(content: bytes) -> Any:
    try:
        return jsontext.loads(content)
    except ValueError:
        return None
