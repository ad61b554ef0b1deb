"""Text with unknown parts. Each is kept as it was written, between two NUL characters, which no script contains."""

import re

_UNKNOWN = re.compile("\0([^\0\1]*)[^\0]*\0")


def unknown(source: str, version: int | None = None) -> str:
    """Returns an unknown part. Two with the same `source` and `version` stand for the same text."""
    return f"\0{written(source)}\0" if version is None else f"\0{written(source)}\1{version}\0"


def first_unknown(value: str) -> str | None:
    """Returns the first unknown part as it was written, if there is one."""
    found = _UNKNOWN.search(value)
    return found[1] if found else None


def masked(value: str) -> str:
    """Returns the text with one NUL in place of each unknown part."""
    return _UNKNOWN.sub("\0", value)


def written(value: str) -> str:
    """Returns the text with each unknown part as it was written."""
    return re.sub("\0|\1[-0-9]*", "", value)
