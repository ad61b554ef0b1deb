"""Parses a file as JSON or as YAML, which it tells apart by the first character, as kubectl does."""

import re
from collections.abc import Iterator

from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.files import File
from rolemapper.inputs.jsonlike import JsonReader
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.problems import Problem
from rolemapper.text.characters import find_confusable

_LIKE_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_FENCE = r"(?:`{3,}+|~{3,}+)[\w \t-]*+$"
_FIRST_FENCE = re.compile(rf"\s*+{_FENCE}", re.MULTILINE)
# An indented fence may be part of a value, so after the first line only one at the margin counts.
_LATER_FENCE = re.compile(rf"^{_FENCE}", re.MULTILINE)


def parse(file: File) -> Iterator[Document | Malformed]:
    try:
        text = file.text()
    except Malformed as malformed:
        yield malformed
        return
    if not (fence := find_fence(text)):
        yield from _parse_text(file, text)
        return
    items = list(_parse_text(file, text))
    # To YAML, a fence is either an error or the start of a long piece of text.
    sound = [item for item in items if isinstance(item, Document) and not isinstance(item.value, str)]
    if len(sound) < len(items):
        yield fence
    yield from sound


def find_fence(text: str, *, at_start: bool = False) -> Malformed | None:
    """Returns the error for the first Markdown code fence in the text, if it has one."""
    if found := _FIRST_FENCE.match(text) or (None if at_start else _LATER_FENCE.search(text)):
        message = "this line is a Markdown code fence; remove the fences, and keep only the text between them."
        return Malformed(text.count("\n", 0, found.end()) + 1, message)
    return None


def _parse_text(file: File, text: str) -> Iterator[Document | Malformed]:
    if not _LIKE_JSON.match(text):
        yield from read_yaml(file.name, text, as_kustomize=file.kustomized)
        return
    try:
        yield from list(JsonReader(file.name, text).documents())
    except Malformed as malformed:
        as_yaml = list(read_yaml(file.name, text, as_kustomize=file.kustomized))
        yield from [malformed] if any(isinstance(item, Malformed) for item in as_yaml) else as_yaml


def blame_characters(file: File, findings: list[Finding]) -> list[Finding]:
    """Adds to each error any confusable character near it, such as a pasted no-break space or curly quote."""
    if not findings or file.content.isascii():
        return findings
    try:
        lines = file.text().split("\n")
    except Malformed:
        return findings
    blamed = list(findings)
    for index, finding in enumerate(findings):
        if finding.severity == "error" and "U+" not in finding.problem.text:
            text = finding.problem.text + blame(lines, finding.line)
            blamed[index] = finding._replace(problem=Problem(finding.problem.path, text))
    return blamed


def blame(lines: list[str], at: int) -> str:
    """Returns a sentence about a confusable character on or next to this line, or an empty string."""
    for number in (at, at - 1, at + 1):
        line = lines[number - 1][:2000].replace("\t", " ") if 0 < number <= len(lines) else ""
        if not line.lstrip(" ").startswith("#") and (confusable := find_confusable(line)):
            return f" Line {number} has {confusable}."
    return ""
