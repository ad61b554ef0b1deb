"""Reads a string in a rule. It is a /regular expression/, or else a wildcard if it has a `*`, or else a literal."""

import re
from functools import cached_property, lru_cache

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import Refused
from rolemapper.evaluator.languages import Algebra, Term
from rolemapper.evaluator.lucene import DependsOnVersion, Regex
from rolemapper.text.globs import compile_parts
from rolemapper.text.jsontext import quote

_TOKEN = re.compile(r"\\.|.", re.DOTALL)


class Wildcard:
    """A pattern in which `*` matches any text, `?` matches one character, and a backslash quotes the next one."""

    def __init__(self, source: str) -> None:
        if source.startswith("/"):
            raise Refused("a wildcard may not start with a slash; write \\/, or end a regular expression with /")
        self._source = source
        self.matches_everything = bool(source) and not source.strip("*")

    @cached_property
    def language(self) -> tuple[Algebra, Term]:
        make = Algebra()
        return make, make.glob(_TOKEN.findall(self._source))

    def matches(self, text: str) -> bool:
        return _compile(self._source).fullmatch(text) is not None


@lru_cache(maxsize=16384)
def _compile(source: str) -> re.Pattern[str]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(source):
        if token == "*":
            parts.append([])
        else:
            parts[-1].append("." if token == "?" else re.escape(token[-1]))
    return compile_parts(["".join(part) for part in parts])


class AmbiguousRegex:
    """A regular expression that Elasticsearch 8 and 9 read differently. It has a result only where both agree."""

    matches_everything = False

    def __init__(self, source: str, budget: Budget | None = None) -> None:
        """Parses the source as each version would. Raises `Refused` if both versions refuse it."""
        self._readings: list[Regex] = []
        self.refused_by: int | None = None  # The major version that would not store it, if there is one.
        for version in (8, 9):
            try:
                self._readings.append(Regex(source, budget, version=version))
            except Refused:
                if self.refused_by:
                    raise
                self.refused_by = version
        shown = quote(f"/{source[:80]}/", 80)
        self.doubt = f"{shown} can match different values on Elasticsearch 8 and 9"
        if self.refused_by:
            accepted_by = 9 if self.refused_by == 8 else 8
            self.doubt = f"Elasticsearch {self.refused_by} refuses {shown}, but {accepted_by} accepts it"

    @property
    def language(self) -> tuple[Algebra, Term]:
        raise DependsOnVersion(self.doubt)

    def matches(self, text: str) -> bool:
        results = {reading.matches(text) for reading in self._readings}
        if self.refused_by or len(results) > 1:
            raise DependsOnVersion(self.doubt)
        return results.pop()


def is_regex(value: str) -> bool:
    return len(value) > 1 and value[0] == value[-1] == "/"


def read_pattern(value: str, budget: Budget | None = None) -> Regex | AmbiguousRegex | Wildcard | None:
    """Returns the pattern in a rule's string, or None for a literal.

    Raises `Refused` or `CannotKnow`. A `Regex` is not safe to share between threads.
    """
    if is_regex(value):
        try:
            return Regex(value[1:-1], budget)
        except DependsOnVersion:
            return AmbiguousRegex(value[1:-1], budget)
    return Wildcard(value) if "*" in value else None
