"""Parses JSON with the line of each value, and with the comments and triple quotes that Kibana's console allows."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from rolemapper.inputs.documents import MAX_DEPTH, Document, Malformed
from rolemapper.text.jsontext import Json

_SPACE = re.compile(r"[ \t\r\n]*")
_SPACE_OR_COMMENT = re.compile(r"(?:[ \t\r\n]+|(?:#|//)[^\n]*|/\*(?s:.*?)\*/)*+")
_SPACE_OR_LINE_COMMENT = re.compile(r"(?:[ \t\r\n]+|(?:#|//)[^\n]*)*+")
_SCALAR = re.compile(r'"(?:[^"\\\n]|\\.)*+"|[-+.\w]{1,400}')
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def read_json(text: str) -> Any:
    """Returns the one value in the text, or raises `Malformed`."""
    reader = JsonReader("", text)
    value = reader.document().sound().value
    if reader.peek():
        raise Malformed(reader.line, "more text follows the end of the JSON; remove it.")
    return value


class JsonReader:
    """A cursor that reads JSON values from a text. Its methods raise `Malformed`."""

    def __init__(self, file: str, text: str, *, console: bool = False) -> None:
        self.file, self.text, self.at, self.line = file, text, 0, 1
        self._console = console
        self._last_close = text.rfind("*/") if console else -1  # No /* after this position is ever closed.

    def documents(self) -> Iterator[Document]:
        while self.peek():
            yield self.document()

    def document(self) -> Document:
        self.peek()
        document = Document(self.file, self.line)
        document.value = self._value(document, 0)
        return document

    def peek(self) -> str:
        """Skips spaces and comments, and returns the next character, or an empty string at the end."""
        comments = _SPACE_OR_COMMENT if self.at < self._last_close else _SPACE_OR_LINE_COMMENT
        if space := (comments if self._console else _SPACE).match(self.text, self.at):
            self.advance(space.end())
        return self.text[self.at : self.at + 1]

    def advance(self, to: int) -> None:
        self.line += self.text.count("\n", self.at, to)
        self.at = to

    def _takes(self, char: str) -> bool:
        found = self.peek() == char
        self.at += found
        return found

    def _expected(self, expected: str) -> Malformed:
        return Malformed(self.line, f"this is not JSON: {expected} should come next; check the commas and quotes.")

    def _value(self, document: Document, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise Malformed.too_deep(self.line)
        if self._takes("["):
            items: list[Any] = []
            for _ in self._members("]"):
                document.track(items)[len(items)] = self.line
                items.append(self._value(document, depth + 1))
            return items
        if self._takes("{"):
            members: Json = {}
            for _ in self._members("}"):
                line, key = self.line, self._scalar() if self.peek() == '"' else None
                if key is None or not self._takes(":"):
                    raise self._expected("a quoted key and a colon")
                document.put(members, key, self._value(document, depth + 1), line)
            return members
        return self._scalar()

    def _members(self, closer: str) -> Iterator[None]:
        if self._takes(closer):
            return
        while True:
            self.peek()
            yield
            if self._takes(closer):
                return
            if not self._takes(","):
                raise self._expected(f"a comma or {closer}")

    def _scalar(self) -> Any:
        if self._console and self.text.startswith('"""', self.at):
            if (end := self.text.find('"""', self.at + 3)) < 0:
                raise Malformed(self.line, 'this """ is never closed; close it.')
            # The console drops a blank first and last line.
            text = re.sub(r"\A[ \t]*\n|\n[ \t]*\Z", "", self.text[self.at + 3 : end])
            self.advance(end + 3)
            return text
        found = _SCALAR.match(self.text, self.at)
        try:
            value = json.loads(found[0] if found else "")
        except ValueError:
            raise self._expected("a value") from None
        if not found or (isinstance(value, float) and not math.isfinite(value)):
            raise self._expected("a finite number")
        self.at = found.end()
        return _LONE_SURROGATE.sub("\ufffd", value) if isinstance(value, str) else value
