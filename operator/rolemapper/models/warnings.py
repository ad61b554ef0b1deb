"""The kinds of warning. Each has a code that never changes, by which whoever means it can silence it."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import StrEnum, auto
from typing import Self

from rolemapper.models.names import GROUP
from rolemapper.models.problems import Path, Problem
from rolemapper.text.jsontext import quote, shorten

IGNORE_ANNOTATION = f"{GROUP}/ignore-warnings"


class Code(StrEnum):
    """docs/reference/warnings.md gives the reason for each."""

    @staticmethod
    def _generate_next_value_(name: str, *_: object) -> str:
        return name.lower().replace("_", "-")

    # Warnings about a spec.
    UNKNOWN_FIELD = auto()
    MATCHES_EVERYONE = auto()
    REALM_IN_ANY = auto()
    SUPERUSER_ANY_REALM = auto()
    SUPERUSER_FOR_REALM = auto()
    EXCEPT_NULL = auto()
    EXCEPT_USERNAME = auto()
    NOT_TEXT = auto()
    REGEX_ANCHOR = auto()
    REGEX_VERSION = auto()
    NEVER_MATCHES = auto()
    CONFUSABLE_CHARACTER = auto()
    SURROUNDING_SPACE = auto()
    JOINED_VALUES = auto()
    UNRESOLVED_VARIABLE = auto()
    TEMPLATE_FAILS_LOGIN = auto()
    TEMPLATE_FORMAT = auto()
    # Warnings that only the spec of a role has.
    NOT_AN_EXCLUSION = auto()
    INDEX_CAPITALS = auto()
    UNKNOWN_PRIVILEGE = auto()
    UNTEMPLATED_QUERY = auto()
    MATCHES_EVERY_DOCUMENT = auto()
    LIFTED_RESTRICTION = auto()
    UNRESTRICTED_WRITE = auto()
    # Warnings about the commands' input.
    EXPIRED = auto()
    UNREAD_FILE = auto()
    FILE_WILDCARD = auto()
    FILE_ANY_REALM = auto()
    FILE_NAME = auto()
    UNQUOTED_DATE = auto()
    MISSPELT_NEVER = auto()
    CANNOT_FAIL = auto()
    UNKNOWN_CODE = auto()
    # Warnings about a resource in a cluster.
    MISSING_ROLE = auto()
    DROPPED_NULL = auto()
    READ_ONLY_NAMESAKE = auto()
    OVERWROTE_MAPPING = auto()
    NOTHING_TO_ADOPT = auto()
    LEFT_ORPHAN = auto()
    LEFT_COPY = auto()
    STILL_GRANTED = auto()
    SESSIONS_REMAIN = auto()
    CONNECTION_FAILING = auto()
    UNLICENSED_ROLE = auto()
    # Warnings about a connection.
    UNENCRYPTED = auto()
    UNVERIFIED = auto()
    ORPHANS = auto()
    ROLES_UNAVAILABLE = auto()
    TENANTS_UNENFORCED = auto()
    NO_FINALIZER = auto()
    ADDRESS_MOVED = auto()

    def warning(self, text: str) -> "StatusWarning":
        """Returns a warning with this text and this code."""
        return StatusWarning(text, self)


CODES = tuple(code.value for code in Code)
# These report something that happened, which no later read could find again. They stay until the next edit.
ONE_TIME_CODES = (Code.OVERWROTE_MAPPING, Code.NOTHING_TO_ADOPT, Code.LEFT_ORPHAN, Code.LEFT_COPY, Code.ADDRESS_MOVED)


class StatusWarning(str):
    """A warning in the format that a status stores: its text, and then its code in brackets."""

    text: str
    code: Code | None

    def __new__(cls, text: str, code: Code | None = None) -> Self:
        warning = super().__new__(cls, f"{text} [{code}]" if code else text)
        warning.text, warning.code = text, code
        return warning

    @classmethod
    def read(cls, stored: str) -> "StatusWarning":
        """Reads a warning back from a status."""
        if isinstance(stored, StatusWarning):
            return stored
        text, _, name = stored.removesuffix("]").rpartition(" [")
        return cls(text, Code(name)) if name in CODES else cls(stored)

    def shortened(self, length: int) -> "StatusWarning":
        return StatusWarning(shorten(self.text, length - (len(self) - len(self.text))), self.code)


class SpecWarning(Problem):
    """A problem that does not make the input invalid. It has a code, by which it can be silenced."""

    code: Code

    def __new__(cls, path: Path, text: str, code: Code) -> Self:
        warning = tuple.__new__(cls, (path, text))
        warning.code = code
        return warning

    def __getnewargs__(self) -> tuple[Path, str, Code]:
        return self.path, self.text, self.code

    def at(self, path: Path) -> Self:
        return type(self)(path, self.text, self.code)

    def __str__(self) -> str:
        return str(self.for_status())

    def for_status(self) -> StatusWarning:
        return self.code.warning(super().__str__())


def codes_in(warnings: Iterable[str]) -> tuple[Code, ...]:
    return tuple(dict.fromkeys(code for item in warnings if (code := StatusWarning.read(item).code)))


def split_codes(text: str) -> list[str]:
    return text.replace(",", " ").split()


def unknown_code(code: str) -> str:
    close = difflib.get_close_matches(code[:80].lower(), CODES, n=1)
    fix = f"did you mean {close[0]}?" if close else "use the one that the warning shows in brackets."
    return f"{quote(code, 80)} is not the code of a warning; {fix}"


def ignored_by(annotations: Mapping[str, str]) -> tuple[Code, ...]:
    named = split_codes(annotations.get(IGNORE_ANNOTATION, ""))
    return tuple(code for code in Code if code in named) if named else ()


def without(ignored: Collection[Code], warnings: Iterable[str | None]) -> list[StatusWarning]:
    """Returns each warning once, except those whose code is ignored."""
    distinct = (StatusWarning.read(item) for item in dict.fromkeys(warnings) if item)
    return [warning for warning in distinct if warning.code not in ignored]


def limit_warnings(warnings: Sequence[str], count: int, length: int) -> list[StatusWarning]:
    """Returns at most `count` warnings, each cut to `length`. Many with one code do not crowd out another code."""
    typed = [StatusWarning.read(item) for item in warnings]
    firsts = {warning.code: warning for warning in reversed(typed)}.values()
    kept = sorted(typed, key=lambda warning: warning not in firsts)[:count]
    return [warning.shortened(length) for warning in typed if warning in kept]
