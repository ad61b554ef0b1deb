"""The calls that rolemapper makes to Elasticsearch. Each is idempotent, and fails with a `Failure`."""

import json
from collections.abc import Callable, Collection, Iterable
from itertools import count
from typing import Generic, NamedTuple, TypeVar
from urllib.parse import quote

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.api_keys import ApiKeyClient
from rolemapper.elasticsearch.delivery import MAPPINGS
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Response
from rolemapper.elasticsearch.listing import Listing, ListingParser, TooMany, parse_names
from rolemapper.elasticsearch.transport import Parse, Transport
from rolemapper.models.logins import Login, Realm
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import ROLE, ROLE_MAPPING, Kind
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.spec import Refresh
from rolemapper.models.stored import StoredObject
from rolemapper.models.stored_role import StoredRole
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json

T = TypeVar("T")
Stored = TypeVar("Stored", bound=StoredObject)
Hook = Callable[[], None]

_TOKENS = "/_security/oauth2/token"
# Elasticsearch goes through all of the realm's tokens to find one user's.
_INVALIDATION_SECONDS = 120


class SecurityApi(NamedTuple):
    """The part of Elasticsearch's security API that stores the objects of one kind."""

    kind: Kind
    path: str
    response_key: str  # The response to a write has `created` under this key.
    stored_type: type[StoredObject]
    has_built_ins: bool = False  # Some objects always exist, so a listing that finds none has failed.


ROLE_MAPPING_API = SecurityApi(ROLE_MAPPING, MAPPINGS, "role_mapping", StoredMapping)
ROLE_API = SecurityApi(ROLE, "/_security/role", "role", StoredRole, has_built_ins=True)


def _nothing() -> None:
    pass


class Client(Generic[Stored]):
    """A client for one cluster, which reads and writes the objects of one kind."""

    def __init__(
        self,
        endpoint: Endpoint,
        before_write: Hook = _nothing,
        owner: Owner | None = None,
        api: SecurityApi = ROLE_MAPPING_API,
    ) -> None:
        """`before_write` runs before each attempt to change something, and may raise to prevent it.

        With an `owner`, a large object is returned as its summary.
        """
        self.endpoint, self.api = endpoint, api
        self._transport = Transport(endpoint)
        self._before_write = before_write
        self.api_keys = ApiKeyClient(self._transport, before_write)
        self._parser = ListingParser(owner, stored_type=api.stored_type)
        self._full_parser = ListingParser(owner, whole=True, stored_type=api.stored_type)

    def read(self, names: Collection[str] = ()) -> dict[str, Stored]:
        """Returns the objects with these names, or all. An empty result proves nothing: see `read_proven`."""
        path = "/".join(filter(None, [self.api.path, ",".join(quote(name, safe="") for name in names)]))
        understand = _read_nonempty_listing if self.api.has_built_ins and not names else _read_listing
        found = self._call("GET", path, understand, names=names, parse=_streamed(self._parser.parse))
        if not names:
            self._parser.remember(found)
        return {name: stored for name, (_, stored) in found.items()}

    def read_full(self, name: str) -> Stored | None:
        path, parse = f"{self.api.path}/{quote(name, safe='')}", _streamed(self._full_parser.parse)
        found = self._call("GET", path, _read_listing, names=[name], parse=parse)
        return found[name][1] if name in found else None

    def write(self, name: str, body: Json, refresh: Refresh, before_retry: Hook = _nothing) -> bool | None:
        """Returns whether the object is new, or None if a second attempt has made that unknowable.

        `before_retry` runs before each attempt but the first, and may raise to prevent it.
        """

        def created(response: Response) -> bool | None:
            return _first_attempt_flag(response, json.loads(response.content)[self.api.response_key]["created"])

        return self._call("POST", self._path(name, refresh), created, body, names=[name], before_retry=before_retry)

    def delete(self, name: str, refresh: Refresh, before_retry: Hook = _nothing) -> bool | None:
        """Returns whether there was one, or None as for a write. Only Elasticsearch's `found: false` means gone."""

        def found(response: Response) -> bool | None:
            return _first_attempt_flag(response, json.loads(response.content)["found"])

        return self._call("DELETE", self._path(name, refresh), found, names=[name], before_retry=before_retry)

    def end_sessions(self, login: Login) -> int:
        """Invalidates the user's access and refresh tokens, and counts them. With no token service there are none."""
        if login.is_blank:
            raise ValueError("a blank name would log other users out")
        return self._invalidate_tokens({"username": login.username, "realm_name": login.realm})

    def end_realm_sessions(self, realm: Realm) -> int:
        """Invalidates the tokens of every user of the realm, and counts them."""
        if realm.is_blank:
            raise ValueError("a blank name is not a realm")
        return self._invalidate_tokens({"realm_name": realm.name})

    def token_owner(self) -> Login | None:
        """Returns whose sessions include this client's own credentials, if those are an access token."""

        def owner(response: Response) -> Login | None:
            user = json.loads(response.content)
            realm = user["authentication_realm"]
            # A JWT is a bearer token too, and so is a service account's token, but no logout ends those.
            is_session = user["authentication_type"] == "token" and realm["type"] != "_service_account"
            return Login(user["username"], realm["name"]) if is_session else None

        return self._call("GET", "/_security/_authenticate", owner) if self.endpoint.has_token else None

    def _invalidate_tokens(self, owners: Json) -> int:
        body = json.dumps(owners).encode()
        response = self._transport.send(
            "DELETE", _TOKENS, body, self._before_write, answer_seconds=_INVALIDATION_SECONDS
        )
        if failure := errors.from_invalidation(response):
            raise failure
        tokens = jsontext.loads(response.content).get("invalidated_tokens")
        return tokens if isinstance(tokens, int) else 0

    def check_privilege(self) -> None:
        def check(response: Response) -> None:
            if not _flag(json.loads(response.content)["has_all_requested"]):
                raise errors.lacks_privilege(response.url, self.api.kind)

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
        """Returns the native and the built-in roles. Those of roles.yml are never listed."""
        return self._call("GET", ROLE_API.path, _read_role_names, parse=_streamed(parse_names))

    def fetch(self, path: str, understand: Callable[[Json], T], body: Json | None = None) -> T:
        """Reads from any other API, and returns what `understand` makes of the response. Only a POST has a `body`."""
        return self._call("POST" if body else "GET", path, lambda response: understand(_read_object(response)), body)

    def _path(self, name: str, refresh: Refresh) -> str:
        return f"{self.api.path}/{quote(name, safe='')}?refresh={refresh}"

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
        """Makes a request, and returns what `understand` reads from its response. Only a change has `before_retry`."""
        content, attempts = json.dumps(body).encode() if body else None, count()

        def before_attempt() -> None:
            if before_retry:
                if next(attempts):
                    before_retry()
                self._before_write()

        response = self._transport.send(method, path, content, before_attempt, names=names, parse=parse)
        if response.from_elasticsearch and response.status in (200, 404):
            try:
                return understand(response)
            except errors.MISSHAPEN:
                if response.status == 200:
                    raise errors.not_elasticsearch(response.url) from None
        if response.status == 401 and not (self.endpoint.authorization or response.from_opensearch):
            raise errors.lacks_credentials(response.url, self.endpoint.login_advice)
        response = response._replace(kind=self.api.kind)
        raise errors.from_write(response) if before_retry else errors.from_read(response)


def read_proven(
    read: Callable[[], dict[str, Stored]],
    check_index: Callable[[], None],
    *,
    must_prove: Callable[[], bool] = lambda: True,
) -> tuple[dict[str, Stored], bool]:
    """Returns what was read, and whether the security index was shown to work.

    A closed or failing index reads as empty, except for the read-only objects, which come from the cluster state.
    """
    found = read()
    if any(not stored.read_only for stored in found.values()):
        return found, True
    if not must_prove():
        return found, False
    check_index()
    return read(), True  # It may have recovered in between.


def _first_attempt_flag(response: Response, value: object) -> bool | None:
    """Reads `created` or `found`. After a retry, false may only mean that the first attempt had worked."""
    if _flag(value):
        return True
    return None if response.repeated else False


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError
    return value


def _read_object(response: Response) -> Json:
    body = jsontext.loads(response.content)
    if not isinstance(body, dict) or (response.status == 404 and body):
        raise TypeError
    return body


def _read_names(response: Response) -> set[str]:
    return set(_read_object(response))


def _streamed(parse: Callable[[Iterable[bytes]], object]) -> Parse:
    def parse_or_explain(url: str, chunks: Iterable[bytes]) -> object:
        try:
            return parse(chunks)
        except TooMany as error:
            raise errors.unreachable(url, f"{error}; delete those that are not needed.") from None
        except errors.MISSHAPEN:
            raise errors.not_elasticsearch(url) from None

    return parse_or_explain


def _read_role_names(response: Response) -> set[str]:
    """Reads the names. The built-in roles always exist, so a 404 is a failure here and not an empty list."""
    return set(response.parsed)


def _read_listing(response: Response) -> Listing:
    listing: Listing = response.parsed if response.status == 200 else _read_object(response)
    return listing


def _read_nonempty_listing(response: Response) -> Listing:
    if not (listing := _read_listing(response)):
        raise ValueError
    return listing
