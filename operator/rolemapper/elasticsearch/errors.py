"""Turns an exception or an error response into a failure whose message names the cause and the fix.

A message quotes the server only if the text is Elasticsearch's own error. A connection's URL may point anywhere, and
its status must not let anyone read that place. A message also stays the same between attempts, because the status is
written whenever it changes.
"""

import re
import socket
import ssl
from collections.abc import Iterator
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Literal, NamedTuple

import requests
import urllib3
from urllib3.exceptions import ProxySchemeUnknown

from rolemapper.models.names import ROLE, ROLE_MAPPING, Kind
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text import jsontext
from rolemapper.text.jsontext import printable, shorten

# What reading a response of an unexpected shape can raise.
MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)

_MAX_RETRY_AFTER = 300
_CERTIFICATE_ERRORS = {
    9: "has a certificate that is not valid yet; check the clocks.",
    10: "has an expired certificate; renew it.",
    62: "has a certificate for another host name; use a name that the certificate lists.",
    64: "has a certificate that does not list this IP address; use a name that the certificate lists.",
}
_UNLICENSED = (
    "Elasticsearch refused the role: the cluster's licence does not cover document-level or field-level security. "
    "Install a licence that does. Without query and fieldSecurity, the role would expose every document and field."
)
# A position in the request's body, and the list of all privileges that follows the name of an unknown one.
_NOISE = re.compile(r"^\[-?\d+:-?\d+\] |\. a privilege must be either [^;]*")
# Elasticsearch gives these a 4xx status, but they describe the cluster and not the request.
_UNAVAILABLE = {"index_closed_exception", "cluster_block_exception", "circuit_breaking_exception"}


class Outage(Failure):
    """A failure of the whole connection, which would also fail the next call."""

    def __init__(self, reason: Reason, message: str, retry_after: float = 0) -> None:
        super().__init__(reason, message)
        self.retry_after = retry_after


class BadCredentials(Outage):
    """An outage caused by a 401. Reading the credentials again may fix it."""


class Dropped(Outage):
    """An outage in which the connection was closed before any response, as load balancers do to idle ones."""


class Response(NamedTuple):
    """An HTTP response from Elasticsearch, or from a proxy in front of it."""

    url: str
    status: int
    from_elasticsearch: bool
    retry_after: str | None
    content: bytes
    repeated: bool  # An earlier attempt may have been carried out too.
    parsed: Any = None  # This replaces `content` if the body was parsed as it arrived.
    from_opensearch: bool = False
    kind: Kind = ROLE_MAPPING  # What the request was about, for the nouns in messages.

    @property
    def no_api(self) -> str:
        return f"has no {self.kind.full_noun.replace(' ', '-')} API"


def unreachable(url: str, cause: str, retry_after: float = 0) -> Outage:
    return Outage(Reason.UNREACHABLE, f"{url} {cause}", retry_after)


def from_exception(url: str, error: Exception, tls_advice: str = "") -> Outage:
    """Returns the outage for a network error. `tls_advice` is added if the scheme or a certificate may be wrong."""
    causes = list(_causes(error))

    def among(*types: type[BaseException]) -> Any:
        return next((cause for cause in causes if isinstance(cause, types)), None)

    if among(requests.exceptions.ProxyError):
        return unreachable(url, "cannot be reached through the proxy; check HTTPS_PROXY and NO_PROXY.")
    if among(requests.exceptions.InvalidSchema, requests.exceptions.InvalidProxyURL, ProxySchemeUnknown):
        return unreachable(url, "has a proxy that is not http or https; correct HTTPS_PROXY, HTTP_PROXY or ALL_PROXY.")
    if rejection := among(ssl.SSLCertVerificationError):
        untrusted = "has a certificate from an authority that is not trusted; give its CA."
        return unreachable(url, _CERTIFICATE_ERRORS.get(rejection.verify_code, untrusted) + tls_advice)
    if among(socket.gaierror):
        return unreachable(url, "has a host name that does not resolve; check its spelling and the DNS.")
    if among(ConnectionRefusedError):
        return unreachable(url, "refused the connection; check the port, and that Elasticsearch is running.")
    if among(TimeoutError, requests.Timeout):
        return unreachable(url, "timed out; check the cluster's health, and any firewall or NetworkPolicy on the way.")
    if among(urllib3.exceptions.NewConnectionError):
        return unreachable(url, "has no network route to it; check the address and the network.")
    if among(ssl.SSLError) and not among(ssl.SSLEOFError):
        fix = "check that the server uses https, and whether it needs a client certificate."
        return unreachable(url, f"failed with a TLS error; {fix}{tls_advice}")
    closed = (
        f"{url} closed the connection without a complete response; check whether the URL needs http or https, and "
        f"check any proxy.{tls_advice}"
    )
    return (Dropped if among(ConnectionError, ssl.SSLEOFError) else Outage)(Reason.UNREACHABLE, closed)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        # Behind a proxy, urllib3 puts a TLS error in the arguments and does not chain it.
        wrapped = next((part for part in error.args if isinstance(part, BaseException)), None)
        error = error.__cause__ or error.__context__ or wrapped


def not_elasticsearch(url: str) -> Outage:
    return unreachable(
        url, "sent a response that is not from Elasticsearch; check the URL, and any proxy in front of it."
    )


def from_write(response: Response) -> Failure:
    try:
        body = jsontext.loads(response.content)
    except ValueError:
        body = None
    return from_response(response, body)


def from_read(response: Response) -> Outage:
    """Returns the outage for a failed read. A read has no content from a spec, so the whole connection is at fault."""
    if isinstance(failure := from_write(response), Outage):
        return failure
    refused = f"{response.url} refused a read ({response.status}); see Elasticsearch's log."
    return Outage(Reason.UNREACHABLE, refused if failure.reason is Reason.REJECTED else failure.message)


def from_invalidation(response: Response) -> Failure | None:
    """Returns the failure of a request to invalidate tokens, or None if no tokens remain.

    Elasticsearch responds with 200 even if some tokens were not invalidated, and does not identify itself in a 403.
    """
    try:
        body = jsontext.loads(response.content)
        failed, error = body.get("error_count"), body.get("error", {})
        lacked = error.get("disabled.feature") or error.get("license.expired.feature")
        if error.get("type") == "index_not_found_exception" and str(error.get("index")).startswith(".security-tokens"):
            failed = 0  # That index does not exist until the first token is issued.
    except (ValueError, AttributeError):
        failed, lacked = None, None
    done = response.from_elasticsearch and response.status in (200, 404) and failed == 0
    if done or lacked in ("security_tokens", "security tokens"):
        return None
    if response.status == 403:
        fix = "check that the credentials have manage_security, and that any proxy allows /_security/oauth2/token."
        return Failure(Reason.UNAUTHORIZED, f"{response.url} refused to invalidate tokens (403); {fix}")
    if response.status >= 300 and (failure := from_write(response)).reason is not Reason.REJECTED:
        return failure
    cause = f"did not confirm that the tokens were invalidated ({response.status}); see Elasticsearch's log."
    return Failure(Reason.UNREACHABLE, f"{response.url} {cause}")


def from_api_keys(response: Response, verb: Literal["list", "invalidate"]) -> Failure:
    """Returns the failure of a request about API keys. It is an outage only if other requests would fail too."""
    url, status = response.url, response.status
    if status == 403:
        privilege = "read_security or manage_security" if verb == "list" else "manage_security"
        fix = f"check that the credentials have {privilege}, and that any proxy allows the API key endpoints."
        return Failure(Reason.UNAUTHORIZED, f"{url} refused to {verb} API keys (403); {fix}")
    if status >= 300 and (failure := from_write(response)).reason is not Reason.REJECTED:
        return failure
    if status == 400 and verb == "list" and response.from_elasticsearch:
        fix = "listing them needs Elasticsearch 7.15, and reading their roles needs 8.5."
        return Failure(Reason.UNREACHABLE, f"{url} refused to list API keys (400); {fix}")
    return Failure(Reason.UNREACHABLE, f"{url} did not {verb} all of the API keys ({status}); see Elasticsearch's log.")


def from_response(response: Response, body: Any) -> Failure:
    url, status = response.url, response.status
    error = body.get("error") if isinstance(body, dict) else None
    if cause := _known_obstacle(response, body):
        return unreachable(url, cause, _seconds(response.retry_after))
    if status == 401:
        fix = "check the password, API key or token, and that it has not expired."
        return BadCredentials(Reason.UNAUTHORIZED, f"{url} did not accept the credentials (401); {fix}")
    if status == 403 and isinstance(error, dict) and error.get("type") == "security_exception":
        # Elasticsearch does not identify itself in a 403.
        is_unlicensed = response.kind == ROLE and "license.expired.feature" in error
        return Failure(Reason.REJECTED, _UNLICENSED) if is_unlicensed else lacks_privilege(url, response.kind)
    if status == 429:
        cause = "is overloaded (429); the operator waits and tries again."
        return unreachable(url, cause, _seconds(response.retry_after))
    if status == 413:
        cause = f"found the {response.kind.noun} too large (413); split it, or raise the limit."
        return Failure(Reason.REJECTED, f"{url} {cause}")
    if 300 <= status < 400:
        return unreachable(url, f"responded with a redirect ({status}), which is never followed; use the final URL.")
    if not response.from_elasticsearch:
        return _from_proxy(response)
    if isinstance(error, dict):
        return _from_elasticsearch(response, error)
    cause = f"{response.no_api} there ({status}); check the URL's path, and that security is enabled."
    return unreachable(url, cause)


def _from_proxy(response: Response) -> Failure:
    cause = (
        f"returned {response.status}, but the response is not from Elasticsearch; check the URL, and any proxy in "
        "front of it."
    )
    if (
        400 <= response.status < 500
    ):  # A firewall may refuse one mapping for its content, which must not stop the others.
        return Failure(Reason.UNREACHABLE, f"{response.url} {cause}")
    return unreachable(response.url, cause, _seconds(response.retry_after))


def _known_obstacle(response: Response, body: Any) -> str | None:
    """Returns the cause of a known problem that the status code alone would describe wrongly, or None."""
    body = body if isinstance(body, dict) else {}
    error = body.get("error")
    kind, reason = (error.get("type"), str(error.get("reason"))) if isinstance(error, dict) else (None, str(error))
    noun = response.kind.full_noun
    other_api = f"whose {noun}s have another API and other rules; use an Elasticsearch URL."
    # With no security API, version 7 takes the path for that of a document.
    no_api = kind == "invalid_index_name_exception" and reason.startswith("Invalid index name [_security]")
    if response.from_elasticsearch:
        if kind == "cluster_block_exception" and "flood-stage" in reason:
            return "has a full disk, and has blocked writes (the flood-stage watermark); free some space, or add more."
        if no_api or (kind == "exception" and reason.startswith("Security must be explicitly enabled")):
            return f"has security turned off, and so no {noun}s; set xpack.security.enabled to true."
    elif response.from_opensearch:
        return f"is OpenSearch, {other_api}"
    elif no_api or reason.startswith("no handler found for uri [/_security/"):
        return (
            f"{response.no_api}. If it is Elasticsearch, it must be 7.14 or later, with xpack.security.enabled "
            f"set to true. Otherwise it is OpenSearch, {other_api}"
        )
    elif response.status == 403 and body.get("ok") is False and str(body.get("message")).startswith("Forbidden"):
        fix = "allow the outgoing IP address of this Kubernetes cluster."
        return f"is behind Elastic Cloud's traffic filter (403); {fix}"
    return None


def _from_elasticsearch(response: Response, error: dict[str, Any]) -> Failure:
    url, status, chain = response.url, response.status, [error]
    while isinstance(inner := chain[-1].get("caused_by"), dict):
        chain.append(inner)
    kinds = [kind if re.fullmatch(r"\w{1,80}", kind := str(link.get("type"))) else "error" for link in chain]
    if status == 410:
        return unreachable(url, f"{response.no_api} (410); serverless projects do not offer it.")
    if status == 500:  # One unusual request can cause a 500, so it is not an outage.
        return Failure(Reason.UNREACHABLE, f"{url} failed with {kinds[-1]} (500); see Elasticsearch's log.")
    if {"general_script_exception", "circuit_breaking_exception"} <= set(kinds):  # This is not an outage either.
        cause = "has reached its limit on compiling templates; wait, or raise script.max_compilations_rate."
        return Failure(Reason.UNREACHABLE, f"{url} {cause}")
    if status > 500 or _UNAVAILABLE.intersection(kinds):
        cause = f"is unavailable ({status}, {kinds[-1]}); check the health of the cluster and its security index."
        return unreachable(url, cause, _seconds(response.retry_after))
    if status == 403:
        return lacks_privilege(url, response.kind)
    reason = next((link["reason"] for link in reversed(chain) if link.get("reason")), kinds[-1])
    cause = shorten(printable(_NOISE.sub("", str(reason))), 500).rstrip(".; ")
    is_misplaced = response.kind == ROLE_MAPPING and "[run_as]" in cause
    fix = "run_as belongs on a role: remove spec.runAs." if is_misplaced else "Correct the spec."
    return Failure(Reason.REJECTED, f"Elasticsearch refused the {response.kind.noun}: {cause}. {fix}")


def lacks_credentials(url: str, fix: str) -> Outage:
    return BadCredentials(
        Reason.UNAUTHORIZED, f"{url} asks for credentials (401), and was sent no password, key or token; {fix}"
    )


def lacks_privilege(url: str, kind: Kind = ROLE_MAPPING) -> Outage:
    fix = "give them the cluster privilege manage_security."
    return Outage(Reason.UNAUTHORIZED, f"{url} does not let these credentials manage {kind.full_noun}s (403); {fix}")


def _seconds(retry_after: str | None) -> float:
    if not retry_after:
        return 0
    try:
        if retry_after.isdecimal():
            return min(int(retry_after), _MAX_RETRY_AFTER)
        return min((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), _MAX_RETRY_AFTER)
    except (ValueError, TypeError, OverflowError):
        return 0
