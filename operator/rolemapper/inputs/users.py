"""Reads a users file, which lists users with their expected roles, and guarantees about all users."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from rolemapper.evaluator.users import User
from rolemapper.evaluator.warnings import find_rule_problems
from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.files import read_path
from rolemapper.inputs.parse import blame_characters, parse
from rolemapper.inputs.questions import check_index_pattern, check_privilege
from rolemapper.models.problems import Invalid, Problem, Spec, refuse
from rolemapper.models.rules import check_rule
from rolemapper.text.jsontext import Json


class ExpectedUser(User):
    """A user, with the roles that the user should and should never get."""

    roles: list[str] | None = None  # The user must get exactly these.
    never: list[str] = Field(default_factory=list)


class UserEntry(NamedTuple):
    """A user in a users file, with its place."""

    user: ExpectedUser
    file: str
    line: int


def _check_condition(rule: Json) -> Json:
    """Validates `onlyIf`, where an except may stand alone. An unknown field is refused, as it could match everyone."""
    refuse(check_rule(rule, parent="all"))
    refuse(find_rule_problems(rule))
    return rule


class Guarantee(Spec):
    """A claim that nobody gets a role, a privilege on an index, or administration, without matching `only_if`."""

    role: Annotated[str, Field(min_length=1)] | None = None
    index: Annotated[str, AfterValidator(check_index_pattern)] | None = None
    privilege: Annotated[str, AfterValidator(check_privilege)] = "read"
    admin: bool = False
    only_if: Annotated[Json, AfterValidator(_check_condition)]

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        subjects = [key for key in ("role", "index", "admin") if data.get(key, False) is not False]
        if not subjects:
            yield Problem(("role",), "is required, unless the guarantee has index or admin: true.")
        elif len(subjects) > 1:
            yield Problem((subjects[1],), f"cannot be combined with {subjects[0]}; write one guarantee for each.")
        elif "privilege" in data and "index" not in data:
            yield Problem(("privilege",), "is an index privilege, so it needs index; add that, or remove this.")


class GuaranteeEntry(NamedTuple):
    """A guarantee in a users file, with its place."""

    guarantee: Guarantee
    file: str
    line: int


def read_users(path: str) -> list[UserEntry]:
    return read_expectations(path)[0]


def read_expectations(path: str) -> tuple[list[UserEntry], list[GuaranteeEntry]]:
    entries: list[UserEntry | GuaranteeEntry] = []
    errors: list[Finding] = []
    for file in read_path(path):
        found: list[Finding] = []
        for document in parse(file):
            if isinstance(document, Malformed):
                found.append(document.finding(file.name))
            elif document.value is not None:
                found += document.flaws
                _read_list(document, entries, found)
        errors += blame_characters(file, found)
    if errors:
        raise CannotRun(*map(str, errors))
    if not entries:
        raise CannotRun(f"{path}: holds no users; add one, such as: - {{username: ana, realm: saml1, roles: [viewer]}}")
    users = [entry for entry in entries if isinstance(entry, UserEntry)]
    return users, [entry for entry in entries if isinstance(entry, GuaranteeEntry)]


def _read_list(document: Document, entries: list[UserEntry | GuaranteeEntry], errors: list[Finding]) -> None:
    if not isinstance(document.value, list):
        errors.append(document.error(Problem((), "must be a list of users; start each with a dash.")))
        return
    for index, item in enumerate(document.value):
        place = document.file, document.line_of((index,))
        try:
            if isinstance(item, dict) and "username" not in item and item.keys() & {"role", "index", "admin", "onlyIf"}:
                entries.append(GuaranteeEntry(Guarantee.parse(item, index), *place))
            else:
                entries.append(UserEntry(ExpectedUser.parse(item, index), *place))
        except Invalid as invalid:
            errors += map(document.error, invalid.problems)
