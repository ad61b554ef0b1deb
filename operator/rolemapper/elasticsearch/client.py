"""The calls that rolemapper makes. Each is idempotent, and fails with a `Failure`."""

import json
from collections.abc import Callable, Collection, Iterable
from itertools import count
from typing import TypeVar
from urllib.parse import quote

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.delivery import MAPPINGS
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Response
from rolemapper.elasticsearch.listing import Listing, ListingParser, TooMany, parse_names
from rolemapper.elasticsearch.transport import Parse, Transport
from rolemapper.models.logins import Login
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import Refresh
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json

T = TypeVar("T")
Hook = Callable[[], None]

_TOKENS = "/_security/oauth2/token"
# Elasticsearch goes through all of the realm's tokens to find one user's.
_INVALIDATION_SECONDS = 120
_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


def _nothing() -> None:
    pass


class Client:
    def __init__(
        self, endpoint: Endpoint, before_write: Callable[[], None] = _nothing, owner: Owner | None = None
    ) -> None:
        """`before_write` runs before each attempt to change something, and may raise to prevent it.

        With an `owner`, large mappings come back abridged.
        """
        self.endpoint = endpoint
        self._transport = Transport(endpoint)
        self._before_write = before_write
        self._parser, self._whole = ListingParser(owner), ListingParser(owner, whole=True)

    def read(self, names: Collection[str] = ()) -> dict[str, StoredMapping]:
        """The mappings with these names, or all. An empty answer proves nothing: see `read_proven`."""
        path = "/".join(filter(None, [MAPPINGS, ",".join(quote(name, safe="") for name in names)]))
        found = self._call("GET", path, _read_listing, names=names, parse=_streamed(self._parser.parse))
        if not names:
            self._parser.remember(found)
        return {name: mapping for name, (_, mapping) in found.items()}

    def read_whole(self, name: str) -> StoredMapping | None:
        path, parse = f"{MAPPINGS}/{quote(name, safe='')}", _streamed(self._whole.parse)
        found = self._call("GET", path, _read_listing, names=[name], parse=parse)
        return found[name][1] if name in found else None

    def write(self, name: str, body: Json, refresh: Refresh, before_retry: Hook = _nothing) -> bool | None:
        """Whether the mapping is new. None if a second attempt has made that unknowable.

        `before_retry` runs before each attempt but the first, and may raise to prevent it.
        """

        def created(answer: Response) -> bool | None:
            return _flag(json.loads(answer.content)["role_mapping"]["created"]) or (None if answer.repeated else False)

        return self._call("POST", self._path(name, refresh), created, body, names=[name], before_retry=before_retry)

    def delete(self, name: str, refresh: Refresh, before_retry: Hook = _nothing) -> bool | None:
        """Whether there was one, or None as for a write. Only Elasticsearch's own `found: false` counts as gone."""

        def found(answer: Response) -> bool | None:
            return _flag(json.loads(answer.content)["found"]) or (None if answer.repeated else False)

        return self._call("DELETE", self._path(name, refresh), found, names=[name], before_retry=before_retry)

    def end_sessions(self, login: Login) -> int:
        """Invalidates the user's access and refresh tokens, and counts them. With no token service there are none."""
        if login.is_blank:
            raise ValueError("a blank name would log others out")
        body = json.dumps({"username": login.username, "realm_name": login.realm}).encode()
        answer = self._transport.send("DELETE", _TOKENS, body, self._before_write, answer_seconds=_INVALIDATION_SECONDS)
        if failure := errors.from_invalidation(answer):
            raise failure
        tokens = jsontext.loads(answer.content).get("invalidated_tokens")
        return tokens if isinstance(tokens, int) else 0

    def check_privilege(self) -> None:
        def check(answer: Response) -> None:
            if not _flag(json.loads(answer.content)["has_all_requested"]):
                raise errors.lacks_privilege(answer.url)

        self._call("POST", "/_security/user/_has_privileges", check, {"cluster": ["manage_security"]})

    def check_delivery(self, name: str) -> None:
        self._transport.check_delivery(name)

    def check_index(self) -> None:
        """Fails if the security index cannot be searched. Reading mappings hides that; reading two users does not."""
        try:
            self._call("GET", "/_security/user/rolemapper-probe-1,rolemapper-probe-2", _read_names)
        except Failure as failure:
            if failure.reason is Reason.UNREACHABLE:
                raise

    def role_names(self) -> set[str]:
        """Native and built-in roles. Those of roles.yml are never listed."""
        return self._call("GET", "/_security/role", _read_role_names, parse=_streamed(parse_names))

    @staticmethod
    def _path(name: str, refresh: Refresh) -> str:
        return f"{MAPPINGS}/{quote(name, safe='')}?refresh={refresh}"

    def _call(
        self,
        method: str,
        path: str,
        understand: Callable[[Response], T],
        body: Json | None = None,
        *,
        names: Collection[str] = (),
        parse: Parse | None = None,
        before_retry: Hook | None = None,
    ) -> T:
        """Only a call that changes something has `before_retry`."""
        content, attempts = json.dumps(body).encode() if body else None, count()

        def before_attempt() -> None:
            if before_retry:
                if next(attempts):
                    before_retry()
                self._before_write()

        answer = self._transport.send(method, path, content, before_attempt, names=names, parse=parse)
        if answer.from_elasticsearch and answer.status in (200, 404):
            try:
                return understand(answer)
            except _MISSHAPEN:
                if answer.status == 200:
                    raise errors.not_elasticsearch(answer.url) from None
        if answer.status == 401 and not (self.endpoint.authorization or answer.from_opensearch):
            raise errors.lacks_credentials(answer.url, self.endpoint.login_advice)
        raise errors.from_write(answer) if before_retry else errors.from_read(answer)


def read_proven(
    read: Callable[[], dict[str, StoredMapping]],
    check_index: Callable[[], None],
    *,
    must_prove: Callable[[], bool] = lambda: True,
) -> tuple[dict[str, StoredMapping], bool]:
    """What was found, and whether the index was shown to work.

    One that is closed or failing reads as empty, but for the read-only mappings, which come from the cluster state.
    """
    found = read()
    if any(not mapping.read_only for mapping in found.values()):
        return found, True
    if not must_prove():
        return found, False
    check_index()
    return read(), True  # It may have recovered in between.


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError
    return value


def _read_object(answer: Response) -> Json:
    body = jsontext.loads(answer.content)
    if not isinstance(body, dict) or (answer.status == 404 and body):
        raise TypeError
    return body


def _read_names(answer: Response) -> set[str]:
    return set(_read_object(answer))


def _streamed(parse: Callable[[Iterable[bytes]], object]) -> Parse:
    def parse_or_explain(url: str, chunks: Iterable[bytes]) -> object:
        try:
            return parse(chunks)
        except TooMany as error:
            raise errors.unreachable(url, f"{error}; delete those that are not needed.") from None
        except _MISSHAPEN:
            raise errors.not_elasticsearch(url) from None

    return parse_or_explain


def _read_role_names(answer: Response) -> set[str]:
    """There are always the built-in ones, so a 404 is no answer."""
    return set(answer.parsed)


def _read_listing(answer: Response) -> Listing:
    listing: Listing = answer.parsed if answer.status == 200 else _read_object(answer)
    return listing
