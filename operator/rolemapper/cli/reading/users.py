"""A users file: a list of users, and what each is expected to get."""

from typing import NamedTuple

from pydantic import Field

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.reading.documents import Document, Finding, Malformed
from rolemapper.cli.reading.files import read_files
from rolemapper.cli.reading.parse import blame_characters, parse
from rolemapper.evaluator.users import User
from rolemapper.models.problems import Invalid, Problem


class ExpectedUser(User):
    roles: list[str] | None = None  # Exactly these.
    never: list[str] = Field(default_factory=list)


class Entry(NamedTuple):
    user: ExpectedUser
    file: str
    line: int


def read_users(path: str) -> list[Entry]:
    entries: list[Entry] = []
    errors: list[Finding] = []
    for file in read_files([path]):
        faults: list[Finding] = []
        for document in parse(file):
            if isinstance(document, Malformed):
                faults.append(document.finding(file.name))
            elif document.value is not None:
                faults += document.flaws
                _read_list(document, entries, faults)
        errors += blame_characters(file, faults)
    if errors:
        raise CannotRun(*map(str, errors))
    if not entries:
        raise CannotRun(f"{path}: holds no users; add one, such as: - {{username: ana, realm: saml1, roles: [viewer]}}")
    return entries


def _read_list(document: Document, entries: list[Entry], errors: list[Finding]) -> None:
    if not isinstance(document.value, list):
        errors.append(document.error(Problem((), "must be a list of users; start each with a dash.")))
        return
    for index, item in enumerate(document.value):
        try:
            entries.append(Entry(ExpectedUser.parse(item, index), document.file, document.line_of((index,))))
        except Invalid as invalid:
            errors += map(document.error, invalid.problems)
