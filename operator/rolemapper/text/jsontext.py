"""Helpers that compare JSON exactly, quote it safely, and keep it shallow enough not to overflow the stack."""

import hashlib
import json
import re
from itertools import accumulate
from typing import Any

Json = dict[str, Any]

# Far beyond what validation allows, so whatever is cut here is refused as too deep afterwards.
_PARSED_DEPTH = 150
_TOKENS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+(?:"|\\?\Z)|[][{}]', re.DOTALL)
_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))

# Comparing this text, unlike comparing the values, tells `true` from `1`.
canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def loads(text: bytes) -> Any:
    return json.loads(cut_deep(text))


def cut_deep(text: bytes) -> bytes:
    """Returns the JSON with every part that is nested too deeply replaced by `null`.

    Both servers store documents that are deeper than Python can parse, and one of those must not break a whole listing.
    """
    if text.count(b"{") + text.count(b"[") <= _PARSED_DEPTH or _depth(text) <= _PARSED_DEPTH:
        return text
    kept, start, depth = [], 0, 0
    for token in _TOKENS.finditer(text):
        step = _STEP.get(text[token.start()], 0)
        depth += step
        if step > 0 and depth == _PARSED_DEPTH + 1:
            kept += [text[start : token.start()], b"null"]
            start = len(text)
        elif step < 0 and depth == _PARSED_DEPTH:
            start = token.end()
    return b"".join([*kept, text[start:]])


def _depth(text: bytes) -> int:
    """Returns the depth of nesting. It runs on every listing, so it uses byte operations, which beat a pattern."""
    structure = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    # Most strings are empty by now. Dropping them first saves `split` many megabytes of pieces.
    outside_strings = b"".join(structure.replace(b'""', b"").split(b'"')[::2])
    return max(accumulate(map(_STEP.__getitem__, outside_strings)), default=0)


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def is_deeper_than(limit: int, value: object) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return limit == 0 or any(is_deeper_than(limit - 1, child) for child in children)


def printable(text: str) -> str:
    """Returns the text with an escape for each character that could start a line or control a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else json.dumps(char)[1:-1].replace("\x7f", "\\u007f") for char in text)


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def quote(value: object, limit: int = 200) -> str:
    """Returns a user's value as short, printable JSON, for use in a one-line message."""
    return shorten(printable(json.dumps(value, ensure_ascii=False, default=str)), limit)
