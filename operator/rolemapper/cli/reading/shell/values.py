"""Text of which parts cannot be known. Such a part is kept as it was written, between two NULs, which no script has."""

import re

_UNKNOWN = re.compile("\0([^\0]*)\0")


def unknown(source: str) -> str:
    return f"\0{written(source)}\0"


def first_unknown(value: str) -> str | None:
    found = _UNKNOWN.search(value)
    return found[1] if found else None


def written(value: str) -> str:
    return value.replace("\0", "")
