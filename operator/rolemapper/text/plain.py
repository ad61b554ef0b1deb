"""Copies a result into plain JSON values."""

import json

from rolemapper.text.jsontext import Json


def as_plain_json(value: Json) -> Json:
    """Returns a deep copy with lists for tuples and strings for enums, which the caller is free to change."""
    copy: Json = json.loads(json.dumps(value))
    return copy
