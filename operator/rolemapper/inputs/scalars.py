"""Works out what an unquoted YAML scalar means to kubectl and kustomize, whose libraries differ from PyYAML."""

import math
import re
from datetime import UTC, datetime
from typing import Any

_WORDS: dict[str, Any] = {
    spelling: value
    for words, value in (("y yes true on", True), ("n no false off", False), ("null ~", None))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
} | {"": None}
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_INTEGER = re.compile(r"[-+]?(?:(0[xX][0-9a-fA-F]+|0[oO][0-7]+|0[bB][01]+)|(0[0-7]*)|[1-9][0-9]*)")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_TIMESTAMP = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)(?:([Tt]| +)(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d+))?(Z|[-+]\d\d:\d\d)?)?", re.ASCII
)


def resolve(text: str) -> Any:
    """Returns what a scalar means to kubectl. Raises `ValueError` for infinity and NaN, which JSON cannot carry."""
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789" or len(text) > 400:
        return text
    if _NOT_FINITE.fullmatch(text):
        raise ValueError(f"{text} is a number that JSON cannot hold; put it in quotes.")
    digits = text.replace("_", "")
    if (found := _INTEGER.fullmatch(digits)) and -(2**63) <= (whole := int(digits, 8 if found[2] else 0)) < 2**64:
        return whole
    if _FLOAT.fullmatch(digits) and math.isfinite(number := float(digits)):
        return int(number) if number.is_integer() and abs(number) < 2**63 else number
    return text


def resolve_as_kustomize(text: str, *, in_brackets: bool) -> Any:
    """Returns what an unquoted scalar means to kustomize, for which `yes`, `no`, `on` and `off` are text."""
    if in_brackets and not text:  # kustomize turns {key: } into {key: ""}, and not into a null.
        return text
    value = resolve(text)
    return text if isinstance(value, bool) and text.lower() not in ("true", "false") else value


def rewritten_date(text: str) -> str | None:
    """Returns the text that kustomize puts in place of an unquoted date, or None if kustomize leaves it as it is."""
    if not (found := _TIMESTAMP.fullmatch(text)):
        return None
    separator, fraction, zone = found.group(4, 8, 9)
    if (separator in ("T", "t")) != bool(zone):  # Go's YAML library wants a zone after a T, and none after a space.
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3, 5, 6, 7))
    try:
        # Go has a year 0, which is a leap year as 2000 is.
        moment = datetime(year or 2000, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    fraction = f".{(fraction or '')[:9]}".rstrip("0").rstrip(".")
    zone = "Z" if zone in (None, "+00:00", "-00:00") else zone
    rewritten = f"{year:04}-{moment:%m-%dT%H:%M:%S}{fraction}{zone}"
    return None if rewritten == text else rewritten


def needs_quotes(text: str) -> bool:
    try:
        return resolve(text) is not text
    except ValueError:
        return True
