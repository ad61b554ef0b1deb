"""Reads the values of the options that the commands and the Python API share."""

import time
from collections.abc import Iterable, Sequence

from rolemapper.inputs.errors import CannotRun
from rolemapper.models.names import check_label
from rolemapper.models.times import parse_duration, parse_time
from rolemapper.models.warnings import CODES, Code, split_codes, unknown_code


def read_at(text: str | None) -> float:
    """Returns the time of `--at`, or else the present time."""
    return time.time() if text is None else read_time("--at", text)


def read_time(flag: str, text: str) -> float:
    """Returns the time as seconds since the epoch. Raises `CannotRun`, naming the flag, if it is malformed."""
    try:
        return parse_time(text)
    except ValueError as error:
        raise CannotRun(f"{flag}: {error}") from None


def read_allowed_duration(text: str | None) -> int | None:
    """Returns the seconds of `--allow-expiring`. Raises `CannotRun` if that is not a length of time."""
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise CannotRun(f"--allow-expiring: {error}") from None


def check_namespace(namespace: str | None) -> str | None:
    """Returns the value of `--namespace`. Raises `CannotRun` if no namespace can have that name."""
    try:
        return namespace if namespace is None else check_label(namespace)
    except ValueError as error:
        raise CannotRun(f"--namespace: {error}") from None


def read_codes(given: Iterable[str]) -> list[Code]:
    """Returns the codes of `--ignore-warnings`. Raises `CannotRun` if one is unknown."""
    named = [code for text in given for code in split_codes(text)]
    if unknown := [code for code in named if code not in CODES]:
        raise CannotRun(*(f"--ignore-warnings: {unknown_code(code)}" for code in unknown))
    return list(map(Code, named))


def read_denied(globs: Sequence[str]) -> list[str]:
    """Returns the globs of `--deny-gain`. A comma may be part of a name, or separate a list, so both are denied."""
    pieces = (piece.strip() for glob in globs if "," in glob for piece in glob.split(","))
    return [*globs, *filter(None, pieces)]


def check_who_options(role: str | None, index: str | None, privilege: str | None, admin: bool) -> None:
    """Raises `CannotRun` unless the options of `who` ask one question."""
    if (role is not None) + (index is not None) + admin > 1:
        raise CannotRun("who answers one question at a time; give only one of a role, --index and --admin.")
    if privilege is not None and index is None:
        raise CannotRun("--privilege is an index privilege, so it needs --index; add --index '*' for any index.")
