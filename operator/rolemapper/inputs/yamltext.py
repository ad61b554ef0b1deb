"""Parses YAML from the parser's events, in order to track lines and to limit duplicate keys, depth and aliases."""

import base64
import json
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import yaml

from rolemapper.inputs import scalars
from rolemapper.inputs.documents import MAX_DEPTH, Document, Malformed
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote

MAX_ALIAS_BYTES = 8 * 2**20

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# kubectl splits on these before it parses, which also lets one broken document leave the others readable.
_SEPARATOR = re.compile(r"^(?=---(?:\s|\Z))", re.MULTILINE)
_DIRECTIVES = re.compile(r"(?:%.*\n|#.*\n|\s)*")
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_JSON_LITERAL = re.compile(r"true|false|-?(?:0|[1-9][0-9]{0,30})(?:\.[0-9]{1,30})?", re.IGNORECASE | re.ASCII)
_CORE = "tag:yaml.org,2002:"

_Tool = Literal["kubectl", "kustomize", "elasticsearch"]


class _Node(NamedTuple):
    value: Any
    size: int
    height: int = 0


def read_yaml(
    file: str,
    text: str,
    *,
    as_settings: bool = False,
    first_line: int = 1,
    as_kustomize: bool = False,
    typed: bool = False,
) -> Iterator[Document | Malformed]:
    """Reads YAML as kubectl does. `as_settings` reads it as Elasticsearch does, and `as_kustomize` as kustomize.

    With `typed`, settings have JSON's booleans and numbers, as in roles.yml.
    """
    tool: _Tool = "elasticsearch" if as_settings else "kustomize" if as_kustomize else "kubectl"
    expanded = 0
    for chunk in _SEPARATOR.split(text):
        if not (chunk.startswith("%") and _DIRECTIVES.fullmatch(chunk)):
            reader = _YamlReader(file, chunk, first_line, expanded, tool, typed=typed)
            try:
                yield from reader.documents()
            except Malformed as malformed:
                yield malformed
            if (expanded := reader.expanded) > MAX_ALIAS_BYTES:
                return
        first_line += chunk.count("\n")


class _YamlReader:
    """Reads the text between two `---` lines, as one tool's YAML library does."""

    def __init__(self, file: str, text: str, first_line: int, expanded: int, tool: _Tool, *, typed: bool) -> None:
        self._file, self._text, self._first_line, self.expanded = file, text, first_line, expanded
        self._tool, self._typed = tool, typed
        self._anchors: dict[str, _Node] = {}
        self._document = Document(file, first_line)
        self._in_brackets = False

    def documents(self) -> Iterator[Document]:
        if found := _FORBIDDEN.search(self._text):
            line = self._first_line + self._text.count("\n", 0, found.start())
            raise Malformed(line, f"YAML does not allow the control character {quote(found[0])}; remove it.")
        self._events = yaml.parse(self._text, _Parser)
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    self._document = Document(self._file, self._line(event))
                    self._document.value = self._node(event, 0).value
                    yield self._document
        except yaml.MarkedYAMLError as error:
            raise self._explain(error) from None
        except (yaml.YAMLError, UnicodeError):
            raise Malformed(self._first_line, "this is not YAML; check the file's type and encoding.") from None

    def _line(self, event: Any) -> int:
        return self._first_line + int(event.start_mark.line)

    def _node(self, event: Any, depth: int) -> _Node:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._setting(event) if self._tool == "elasticsearch" else self._scalar(event)
            node = _Node(value, len(event.value) + 8)
        elif depth >= MAX_DEPTH:
            raise Malformed.too_deep(self._line(event))
        else:
            outside, self._in_brackets = self._in_brackets, self._in_brackets or bool(event.flow_style)
            node = self._sequence(depth + 1) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(depth + 1)
            self._in_brackets = outside
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, event: Any, depth: int) -> _Node:
        if self._typed:
            fix = "write the value out, or put it in quotes if it is a wildcard."
            raise Malformed(self._line(event), f"Elasticsearch does not expand the alias *{event.anchor}; {fix}")
        if self._tool == "elasticsearch":  # It takes an alias for text.
            return _Node(f"*{event.anchor}", 8)
        if (node := self._anchors.get(event.anchor)) is None:
            text = f"*{event.anchor} is read as an alias, and has no anchor; if it is a wildcard, put it in quotes."
            raise Malformed(self._line(event), text)
        self.expanded += node.size
        if self.expanded > MAX_ALIAS_BYTES:
            text = f"aliases expand to more than {MAX_ALIAS_BYTES // 2**20} MiB in this file; use fewer."
            raise Malformed(self._line(event), text)
        if depth + node.height > MAX_DEPTH:
            raise Malformed.too_deep(self._line(event))
        return node

    def _scalar(self, event: Any) -> Any:
        tag = (event.tag or "").removeprefix(_CORE)
        try:
            if tag == "binary":
                return base64.b64decode(event.value).decode(errors="replace")
            typed = tag in ("int", "float", "bool", "null") or not (tag or event.style)
            # Inside brackets, kustomize quotes a value with a colon before it looks for dates.
            is_bare = typed and not tag and not (self._in_brackets and ":" in event.value)
            if (tag == "timestamp" or is_bare) and (rewritten := scalars.rewritten_date(event.value)):
                return self._date(event.value, rewritten)
            if not typed:
                return event.value
            if self._tool == "kustomize":
                return scalars.resolve_as_kustomize(event.value, in_brackets=self._in_brackets)
            return scalars.resolve(event.value)
        except ValueError as error:
            raise Malformed(self._line(event), str(error)) from None

    def _date(self, written: str, rewritten: str) -> str:
        value = rewritten if self._tool == "kustomize" else written
        text = f"kustomize and Flux rewrite the unquoted date {written} as {quote(rewritten)}; put it in quotes."
        self._document.dates[id(value)] = value, SpecWarning((), text, Code.UNQUOTED_DATE)
        return value

    def _setting(self, event: Any) -> Any:
        """Returns a scalar of Elasticsearch's settings, where everything but null is text unless they are typed."""
        if event.tag and event.tag != f"{_CORE}str":
            raise Malformed(
                self._line(event),
                "Elasticsearch may read this YAML tag differently than you expect; remove the tag, and write "
                "plain text.",
            )
        if self._typed and not (event.style or event.tag) and _JSON_LITERAL.fullmatch(event.value):
            return json.loads(event.value.lower())
        is_null = not (event.style or event.tag) and event.value in ("", "~", "null", "Null", "NULL")
        return None if is_null else event.value

    def _merge(self, items: Json, sources: Any, line: int) -> None:
        """Applies a `<<` key. With kubectl it overrides the keys above it, and with kustomize it overrides none."""
        kept = dict(items) if self._tool == "kustomize" else {}
        for source in reversed(sources) if isinstance(sources, list) else [sources]:
            if not isinstance(source, dict):
                raise Malformed(line, "<< merges only objects; give it an alias of an object.")
            items.update(source)
        items.update(kept)

    def _sequence(self, depth: int) -> _Node:
        items: list[Any] = []
        lines, size, height = self._document.track(items), 8, 0
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            node = self._node(event, depth)
            lines[len(items)] = self._line(event)
            items.append(node.value)
            size, height = size + node.size, max(height, node.height)
        return _Node(items, size, height + 1)

    def _mapping(self, depth: int) -> _Node:
        items: Json = {}
        size, height = 8, 0
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, node, line = self._node(event, depth), self._node(next(self._events), depth), self._line(event)
            if self._tool != "elasticsearch" and key.value == "<<" and not getattr(event, "style", None):
                self._merge(items, node.value, line)
            else:
                self._document.put(items, _key_text(key.value, line), node.value, line)
            size, height = size + key.size + node.size, max(height, node.height)
        return _Node(items, size, height + 1)

    def _explain(self, error: yaml.MarkedYAMLError) -> Malformed:
        lines = self._text.split("\n")
        mark = error.context_mark if "end of" in str(error.problem) and error.context_mark else error.problem_mark
        index = min(mark.line if mark else 0, len(lines) - 1)
        if "nesting" in str(error.problem):
            return Malformed.too_deep(self._first_line + index)
        if re.match(r"[ -]*\t", lines[index]) and "escape" not in str(error.problem):
            text = "this line is indented with a tab, which YAML forbids; use spaces."
        elif "alias" in str(error.context):
            text = "a value that starts with * is read as an alias; put it in quotes."
        else:
            text = f"this is not YAML ({error.problem}); check the indentation, the quotes and the brackets."
        return Malformed(self._first_line + index, text)


def _key_text(key: Any, line: int) -> str:
    if key is None or isinstance(key, dict | list):
        raise Malformed(line, "a key must be text; put it in quotes. If this is a {{ template }}, render it first.")
    return key if isinstance(key, str) else json.dumps(key)
