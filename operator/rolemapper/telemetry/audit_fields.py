"""The fields of an audit line that say who got what, why and until when, and which version of the resource asked."""

import json

from rolemapper.models.names import ROLE_MAPPING, Kind
from rolemapper.models.resource import ManagedResource
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import Json, canonical, digest, quote, shorten

# Container runtimes split a log line at 16 KiB, and a line has two such fields.
MAX_FIELD_CHARACTERS = 6000
MAX_REASON_CHARACTERS = 1000


def describe_source(resource: ManagedResource | None) -> Json:
    """Returns the fields that join a line with the Kubernetes audit log. Without a resource they are null."""
    if resource is None:
        return dict.fromkeys(("uid", "generation", "field_manager"))
    return {"uid": resource.uid, "generation": resource.generation, "field_manager": resource.field_manager}


def describe_access(
    kind: Kind, before: StoredObject | None, after: StoredObject | None, source: ManagedResource | None = None
) -> Json:
    """Returns the fields that say what was granted before the change, and what is granted after it."""
    fields: Json = {}
    for side, stored in (("before", before), ("after", after)):
        grants = stored.grants if stored else []
        if kind == ROLE_MAPPING:
            fields[f"roles_{side}"] = grants
            fields[f"rules_{side}"] = _limited(stored.fields.get("rules")) if stored else None
        else:
            fields[f"privileges_{side}"] = _limited(grants)
    latest = after or before
    reason = _reason(latest, source)
    if reason is None and after and not after.is_enabled:  # The line ends a grant, so that grant's reason explains it.
        reason = _reason(before, source)
    return fields | {"reason": reason, "expires_at": latest.expiry.expires_at if latest else None}


def _reason(stored: StoredObject | None, source: ManagedResource | None) -> str | None:
    metadata = stored.fields.get("metadata") if stored else None
    if isinstance(metadata, str) and source:  # A summary has lost its large metadata.
        metadata = json.loads(source.spec_json).get("metadata")
    reason = metadata.get("reason") if isinstance(metadata, dict) else None
    if reason is None:
        return None
    return shorten(reason if isinstance(reason, str) else canonical(reason), MAX_REASON_CHARACTERS)


def _limited(value: object) -> object:
    """Returns the value. A large one becomes text: its beginning and its digest, as in a stored object's summary."""
    text = canonical(value)
    return value if len(text) <= MAX_FIELD_CHARACTERS else f"{quote(value)} {digest(text)}"
