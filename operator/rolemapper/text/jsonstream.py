"""Reads JSON as it arrives, one value at a time, so that a listing costs the memory of one item and not of all.

It leaves the parsing of each value to the standard library. An event parser would cost a Python call for each token.
"""

import codecs
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from rolemapper.text.jsontext import cut_deep

_DECODER = json.JSONDecoder()
_SPACE = re.compile(r"[ \t\r\n]*")
_INSIDE_STRING = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_TO_QUOTE = re.compile(_INSIDE_STRING, re.DOTALL)
_TO_BRACKET = re.compile(rf'(?:[^][{{}}"]++|"{_INSIDE_STRING}")*+', re.DOTALL)
_REST_OF_NUMBER = re.compile(r"[-+.eE]*\Z")
_STEP = {"[": 1, "{": 1, "]": -1, "}": -1}
_LONGEST_KEY = 2**20


class TooLarge(ValueError):
    """An error for a value over the limit. The value is still unread, so `members` or `pieces` can read it."""


class Reader:
    """A reader of JSON from chunks of bytes. Its methods raise `ValueError` if the JSON is invalid or ends early."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = codecs.iterdecode(chunks, "utf-8")
        self._text, self._at = "", 0

    def members(self) -> Iterator[str]:
        """Yields the keys of an object. The caller must read each key's value before it asks for the next key."""
        for _ in self._entries("{", "}"):
            if not isinstance(key := self.value(_LONGEST_KEY)[1], str):
                raise ValueError("a key is not text")
            self._expect(":")
            yield key

    def items(self) -> Iterator[Any]:
        """Yields the values of a list. A null counts as an empty list."""
        if self._peek() == "n":
            self.value()
            return
        for _ in self._entries("[", "]"):
            yield self.value()[1]

    def value(self, limit: float = math.inf) -> tuple[str, Any]:
        """Returns the next value's text and the value itself. Parts that are nested too deeply become null."""
        self._peek()
        try:
            text, value = self._decode(limit)
        except RecursionError:
            text = self._delimit(limit)
            return text, json.loads(cut_deep(text.encode()))
        whole = text.encode()
        return text, value if (cut := cut_deep(whole)) is whole else json.loads(cut)

    def pieces(self) -> Iterator[str]:
        """Yields the text of the next string, list or object in pieces, without a size limit and without validation."""
        self._peek()
        for end in self._scan():
            yield self._text[self._at : end]
            self._at = end

    def end(self) -> None:
        if self._peek():
            raise ValueError("more follows the value")

    def _decode(self, limit: float) -> tuple[str, Any]:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError:
                self._check_size(len(self._text), limit)
                if not self._read_more():
                    raise
                continue
            self._check_size(end, limit)
            if not (_REST_OF_NUMBER.match(self._text, end) and self._read_more()):
                text, self._at = self._text[self._at : end], end
                return text, value

    def _delimit(self, limit: float) -> str:
        for end in self._scan():
            self._check_size(end, limit)
        text, self._at = self._text[self._at : end], end
        return text

    def _scan(self) -> Iterator[int]:
        """Finds the end of a value by its brackets. It yields its position before each read, and finally the end."""
        depth, in_string, at = 0, False, self._at
        while True:
            if (in_string or depth) and (run := (_TO_QUOTE if in_string else _TO_BRACKET).match(self._text, at)):
                at = run.end()
            if (char := self._text[at : at + 1]) in ("", "\\"):
                yield at
                at -= self._at
                if not self._read_more():
                    raise ValueError("the text ends inside a value")
                continue
            at, depth, in_string = at + 1, depth + _STEP.get(char, 0), char == '"' and not in_string
            if depth <= 0 and not in_string:
                yield at
                return

    def _check_size(self, end: int, limit: float) -> None:
        if end - self._at > limit:
            raise TooLarge

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        more = self._peek() != closing
        while more:
            yield
            if more := self._peek() == ",":
                self._at += 1
        self._expect(closing)

    def _expect(self, char: str) -> None:
        if self._peek() != char:
            raise ValueError(f"expected {char}")
        self._at += 1

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _read_more(self) -> bool:
        """Reads more input, and returns whether there was any. It doubles the unread text, so retries stay linear."""
        parts = [self._text[self._at :]]
        missing = len(parts[0])
        for chunk in self._chunks:
            parts.append(chunk)
            if (missing := missing - len(chunk)) < 0:
                break
        if len(parts) == 1:
            return False
        self._text, self._at = "".join(parts), 0
        return True
