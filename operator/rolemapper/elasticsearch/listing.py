"""Parses stored objects as they arrive, so that memory follows their number and not their size."""

import hashlib
import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import MARKER_KEY
from rolemapper.models.owner import Owner
from rolemapper.models.stored import StoredObject
from rolemapper.text import jsontext
from rolemapper.text.jsonstream import Reader, TooLarge
from rolemapper.text.jsontext import Json

Listing = dict[str, tuple[str, Any]]  # By name, each with the digest of its text.

# More than etcd holds, so no resource could ask for anything this large.
_LARGEST_PARSED = 3 * 2**20
_MOST_KEPT_MIB, _MOST_FULL_MIB, _MOST_NAMES_MIB = 64, 512, 32
_OVERHEAD_BYTES = 400


class TooMany(Exception):
    """A listing is too large to keep. The message says what the limit is."""


class ListingParser:
    """Parses listings. The operator gives an owner, and gets summaries; the commands need every object in full."""

    def __init__(
        self, owner: Owner | None, *, whole: bool = False, stored_type: type[StoredObject] = StoredMapping
    ) -> None:
        self._stored_type = stored_type
        self._owner = None if whole else owner
        self._largest = _LARGEST_PARSED if owner else math.inf
        self._most_mib = _MOST_KEPT_MIB if owner else _MOST_FULL_MIB
        self._known: dict[str, StoredObject] = {}

    def parse(self, chunks: Iterable[bytes]) -> Listing:
        reader, found, kept = Reader(chunks), {}, 0
        for name in reader.members():
            try:
                text, body = reader.value(self._largest)
            except TooLarge:
                text = jsontext.canonical(body := _outline(reader, self._stored_type))
            digest = jsontext.digest(text)
            stored = self._known.get(digest) or self._reduce(self._stored_type.from_body(body))
            found[name] = digest, stored
            if (kept := kept + len(name) + len(stored.content) + _OVERHEAD_BYTES) > self._most_mib * 2**20:
                raise TooMany(f"has more {self._stored_type.kind.full_noun}s than fit in {self._most_mib} MiB")
        reader.end()
        return found

    def remember(self, listing: Listing) -> None:
        """Keeps the objects for the next listing. Normalising thousands again would be most of a sweep's work."""
        self._known = dict(listing.values())

    def _reduce(self, stored: StoredObject) -> StoredObject:
        if self._owner is None:
            return stored
        is_managed = bool(stored.marker and self._owner.manages(stored.marker))
        if stored.expiry.pending_logouts and not is_managed:
            stored = stored.with_pending_logouts(())
        return stored.summary(keep_grants=is_managed)


def parse_names(chunks: Iterable[bytes]) -> set[str]:
    """Returns the names in a listing, without parsing the bodies."""
    reader, names, kept = Reader(chunks), set(), 0
    for name in reader.members():
        deque(reader.pieces(), maxlen=0)
        names.add(name)
        if (kept := kept + len(name) + _OVERHEAD_BYTES) > _MOST_NAMES_MIB * 2**20:
            raise TooMany(f"has more roles than fit in {_MOST_NAMES_MIB} MiB")
    reader.end()
    return names


def _outline(reader: Reader, stored_type: type[StoredObject]) -> Json:
    """Returns a body in which digests replace what is too large to parse. It keeps the marker and the grants."""
    body: Json = {}
    for key in reader.members():
        try:
            value = reader.value(_LARGEST_PARSED)[1]
        except TooLarge:
            if key == "metadata":
                value = _outline_metadata(reader, stored_type.read_only_key)
            else:
                value = _stand_in(key, _digest(reader.pieces()))
        if key in stored_type.field_names:
            body[key] = value
    return body


def _outline_metadata(reader: Reader, read_only_key: str) -> Json:
    kept, rest = {}, ""
    for key in reader.members():
        try:
            text, value = reader.value(_LARGEST_PARSED)
        except TooLarge:
            text, value = _digest(reader.pieces()), None
        if key in (MARKER_KEY, read_only_key):
            kept[key] = value
        rest = _digest([rest, jsontext.canonical(key), text])
    return kept | {"digest": rest}


def _stand_in(key: str, digest: str) -> Any:
    text = f"(too large to read: {digest})"
    return {"rules": {"digest": text}, "role_templates": [{"template": text}]}.get(key, [text])


def _digest(pieces: Iterable[str]) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for piece in pieces:
        digest.update(piece.encode())
    return digest.hexdigest()
