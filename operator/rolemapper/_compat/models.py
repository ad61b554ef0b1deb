"""Released functions whose successors return a `StatusWarning`. These return plain text, which YAML can write."""

from collections.abc import Collection, Iterable, Sequence

from rolemapper.elasticsearch.endpoint import Endpoint, spec_warnings
from rolemapper.models import nulls
from rolemapper.models import warnings as successors
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.warnings import Code, StatusWarning

DROPPED_NULL_WARNING = str(nulls.DROPPED_NULL_WARNING)


def code_of(warning: str) -> Code | None:
    return StatusWarning.read(warning).code


def after(self: Code, text: str) -> str:
    return str(self.warning(text))


def without(ignored: Collection[Code], warnings: Iterable[str | None]) -> list[str]:
    return list(map(str, successors.without(ignored, warnings)))


def foremost(warnings: Sequence[str], count: int, length: int) -> list[str]:
    return list(map(str, successors.limit_warnings(warnings, count, length)))


def warnings_of(spec: ConnectionSpec) -> list[str]:
    return list(map(str, spec_warnings(spec)))


def endpoint_warnings(self: Endpoint) -> list[str]:
    return list(map(str, self.security_warnings()))
