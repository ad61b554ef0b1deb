"""Checks that a URL delivers a mapping's name unchanged, before the name is sent there.

A name travels percent-encoded in the path. A proxy that decodes and normalises paths, as nginx does under a prefix,
turns `x/../admins` into someone else's mapping. So a made-up name with the same characters is read first. If it arrives
unchanged, Elasticsearch responds that there is no such mapping. Otherwise it reaches another endpoint.
"""

import math
import re
import secrets
import threading
from collections.abc import Callable
from urllib.parse import quote

from rolemapper.clock import Clock
from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.errors import Outage, Response
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text import jsontext

MAPPINGS = "/_security/role_mapping"

_CACHE_SECONDS = 5
_SHARING_SECONDS = 3
_PROBES = {
    re.compile(r"/"): "/x",
    re.compile(r"\\"): "\\x",
    re.compile(r"(^|/)\.\.?/|/\.\.?($|\\)"): "/../../_authenticate",
    re.compile(r"(^|\\)\.\.?\\|\\\.\.?($|/)"): "\\..\\..\\_authenticate",
    re.compile(r"[%?#\x00-\x1f]"): "?x%",
}
_NO_SEGMENT = ("", ".", "..")


class Undeliverable(Failure):
    """A failure for a name that a URL would change before it reaches Elasticsearch."""

    def __init__(self, url: str, name: str) -> None:
        super().__init__(
            Reason.REJECTED,
            f"{url} does not deliver the name {jsontext.quote(name)} intact, so nothing is sent: it could reach "
            "another mapping or role. Use a URL whose proxy leaves paths alone, or a spec.name without / \\ % ? and #.",
        )


def can_be_asked_for(name: str) -> bool:
    """Returns whether the name can be read by itself. Elasticsearch takes some names for a list, or for all."""
    return "," not in name and name not in ("*", "_all", *_NO_SEGMENT)


def hazards(name: str) -> frozenset[str]:
    """Returns the probes that a URL must pass before this name is sent to it."""
    return frozenset(probe for hazard, probe in _PROBES.items() if hazard.search(name))


def is_plain(name: str) -> bool:
    """Returns whether the name can be read through any URL, with no probe."""
    return can_be_asked_for(name) and not hazards(name)


class Delivery:
    """A checker that probes whether URLs deliver names unchanged, and caches each result for a few seconds."""

    def __init__(self, get: Callable[[str, str], Response], clock: Clock | None = None) -> None:
        """Takes `get`, a function that sends a GET request to a URL and a path."""
        self._get, self._clock = get, clock or Clock()
        self._results: dict[tuple[str, str], tuple[bool, float]] = {}
        self._probing = threading.Lock()

    def check(self, url: str, name: str) -> None:
        """Raises `Undeliverable` if the URL would change the name, or `Outage` if it fails for plain names too."""
        if name in _NO_SEGMENT or not all(self._delivers(url, probe) for probe in sorted(hazards(name))):
            raise Undeliverable(url, name)

    def _delivers(self, url: str, probe: str) -> bool:
        if (intact := self._recent_result(url, probe)) is not None:
            return intact
        # A probe costs Elasticsearch as much as any read, so threads share one, unless it hangs.
        held = self._probing.acquire(timeout=_SHARING_SECONDS)
        try:
            if (intact := self._recent_result(url, probe)) is None:
                if not (intact := self._arrives(url, probe)):
                    self._check_working(url)
                    # The first probe may have failed in an outage that has just ended.
                    intact = self._arrives(url, probe)
                self._results[url, probe] = intact, self._clock.monotonic()
            return intact
        finally:
            if held:
                self._probing.release()

    def _recent_result(self, url: str, probe: str) -> bool | None:
        intact, probed_at = self._results.get((url, probe), (False, -math.inf))
        return intact if self._clock.monotonic() - probed_at < _CACHE_SECONDS else None

    def _arrives(self, url: str, probe: str) -> bool:
        try:
            return _is_absent(self._read(url, probe))
        except Outage:
            return False

    def _check_working(self, url: str) -> None:
        if not _is_absent(response := self._read(url, "")):
            raise errors.from_read(response)

    def _read(self, url: str, probe: str) -> Response:
        """Sends a probe. Its name is random, so that nobody can change the response by storing such a mapping."""
        return self._get(url, f"{MAPPINGS}/rolemapper-probe-{secrets.token_hex(8)}{quote(probe, safe='')}")


def _is_absent(response: Response) -> bool:
    return (
        response.from_elasticsearch and response.status == 404 and response.content.split() in ([b"{}"], [b"{", b"}"])
    )
