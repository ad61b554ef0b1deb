"""The normal form of an LDAP distinguished name, by which Elasticsearch compares `dn` and `groups`."""

import re
from functools import lru_cache

_ATTRIBUTE = re.compile(
    r""" *(?P<name>[^ =,;]+) *= *+
    (?: \#(?P<hex>(?:[0-9a-fA-F]{2})*+)
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | (?!\#)(?P<plain>(?:[^"\\,;+]|\\.)*+)
    ) *(?P<end>[,;+]|\Z)""".replace(" *", "[ ]*"),
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"((?:\\[0-9a-fA-F]{2})+)|\\(.)", re.DOTALL)
_SPECIAL = frozenset('\\="+,;<>')


@lru_cache(maxsize=16384)
def normalise(text: str) -> str | None:
    """Returns the normal form of a DN, or None if the text is not a DN."""
    if not text.strip(" "):
        return ""
    names, parts, at = [], [], 0
    while found := _ATTRIBUTE.match(text, at):
        try:
            parts.append((found["name"].lower(), _fold(_value(found))))
        except ValueError:
            return None
        if found["end"] != "+":
            names.append("+".join(f"{name}={_escape(value)}" for name, value in sorted(set(parts))))
            parts = []
        if not found["end"]:
            return ",".join(names)
        at = found.end()
    return None


def _value(found: re.Match[str]) -> str:
    if found["hex"] is None:
        return _ESCAPE.sub(_unescape, found["plain"] if found["quoted"] is None else found["quoted"])
    # BER: a type, a length, and the bytes. A length with its top bit set says how many bytes hold the real one.
    _, length, *rest = bytes.fromhex(found["hex"])
    if length & 0x80:
        length, rest = int.from_bytes(rest[: length & 0x7F]), rest[length & 0x7F :]
    if length != len(rest):
        raise ValueError
    return bytes(rest).decode(errors="replace")


def _unescape(found: re.Match[str]) -> str:
    if found[1]:
        return bytes.fromhex(found[1].replace("\\", "")).decode(errors="replace")
    if found[2] in "0123456789abcdefABCDEF":
        raise ValueError
    return found[2]


def _fold(value: str) -> str:
    # Java lowers one character at a time, so İ becomes i and a sigma never takes its final form.
    lowered = "".join(char.lower()[0] for char in value)
    return " ".join(filter(None, lowered.split(" "))) or value[:1]


def _escape(value: str) -> str:
    return "".join(
        f"\\{char}" if char in _SPECIAL or (index == 0 and char in "# ") else _as_ascii(char)
        for index, char in enumerate(value)
    )


def _as_ascii(char: str) -> str:
    if " " <= char <= "~":
        return char
    return "".join(f"\\{byte:02x}" for byte in char.encode(errors="replace"))
