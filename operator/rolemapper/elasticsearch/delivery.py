"""Learns whether a URL delivers a name intact, before the name is sent there.

A name travels percent-encoded in the path. A proxy that decodes and tidies paths, as nginx does under a prefix, turns
`x/../admins` into someone else's mapping. So a made-up name with the same characters is read first: intact, it gets
Elasticsearch's "no such mapping", and changed, it reaches an endpoint that answers otherwise.
"""

import math
import re
import secrets
import threading
import time
from collections.abc import Callable
from urllib.parse import quote

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.errors import Outage, Response
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text import jsontext

MAPPINGS = "/_security/role_mapping"

_TRUSTED_SECONDS = 5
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
    def __init__(self, url: str, name: str) -> None:
        super().__init__(
            Reason.REJECTED,
            f"{url} does not deliver the name {jsontext.quote(name)} intact, so nothing is sent: it could reach "
            "another mapping. Use a URL whose proxy leaves paths alone, or a spec.name without / \\ % ? and #.",
        )


def can_be_asked_for(name: str) -> bool:
    """A read takes some for several names, or for all."""
    return "," not in name and name not in ("*", "_all", *_NO_SEGMENT)


def hazards(name: str) -> frozenset[str]:
    """The probes that a URL must pass for this name."""
    return frozenset(probe for hazard, probe in _PROBES.items() if hazard.search(name))


def is_plain(name: str) -> bool:
    """Whether any URL will do to read it."""
    return can_be_asked_for(name) and not hazards(name)


class Delivery:
    def __init__(self, get: Callable[[str, str], Response]) -> None:
        """`get` takes a URL and a path."""
        self._get = get
        self._learned: dict[tuple[str, str], tuple[bool, float]] = {}
        self._probing = threading.Lock()

    def check(self, url: str, name: str) -> None:
        """Raises `Undeliverable`, or `Outage` if the URL does not work for plain names either."""
        if name in _NO_SEGMENT or not all(self._delivers(url, probe) for probe in sorted(hazards(name))):
            raise Undeliverable(url, name)

    def _delivers(self, url: str, probe: str) -> bool:
        if (intact := self._recall(url, probe)) is not None:
            return intact
        # A probe costs Elasticsearch as much as any read, so threads share one, unless it hangs.
        held = self._probing.acquire(timeout=_SHARING_SECONDS)
        try:
            if (intact := self._recall(url, probe)) is None:
                if not (intact := self._arrives(url, probe)):
                    self._check_working(url)
                    intact = self._arrives(url, probe)  # The first may have met an outage that has just ended.
                self._learned[url, probe] = intact, time.monotonic()
            return intact
        finally:
            if held:
                self._probing.release()

    def _recall(self, url: str, probe: str) -> bool | None:
        intact, learned_at = self._learned.get((url, probe), (False, -math.inf))
        return intact if time.monotonic() - learned_at < _TRUSTED_SECONDS else None

    def _arrives(self, url: str, probe: str) -> bool:
        try:
            return _is_absent(self._read(url, probe))
        except Outage:
            return False

    def _check_working(self, url: str) -> None:
        if not _is_absent(answer := self._read(url, "")):
            raise errors.from_read(answer)

    def _read(self, url: str, probe: str) -> Response:
        """The name is random, so that nobody can spoil the answer by storing a mapping under it."""
        return self._get(url, f"{MAPPINGS}/rolemapper-probe-{secrets.token_hex(8)}{quote(probe, safe='')}")


def _is_absent(answer: Response) -> bool:
    return answer.from_elasticsearch and answer.status == 404 and answer.content.split() in ([b"{}"], [b"{", b"}"])
