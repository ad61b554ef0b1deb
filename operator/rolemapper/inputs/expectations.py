"""Checks a cluster's mappings against a users file. This is the work of `rolemapper test`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from rolemapper.analysis.grants import Grants
from rolemapper.analysis.guarantees import check_guarantee, matches_everyone
from rolemapper.analysis.idle import find_idle_globs
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.holders import check_privilege_guarantee, may_allow
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.reports.allowed import find_lesser_roles
from rolemapper.analysis.timeline import check_over_time
from rolemapper.analysis.words import describe_user, format_moment, user_json
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.evaluator.users import User
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.questions import question_about
from rolemapper.inputs.users import ExpectedUser, GuaranteeEntry, UserEntry
from rolemapper.models.findings import Finding
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json
from rolemapper.text.plain import as_plain_json
from rolemapper.text.words import listed, word


class CheckedUser(NamedTuple):
    """One user of a users file, with the roles that the user gets and any differences from those expected."""

    file: str
    line: int
    username: str
    passed: bool
    roles: tuple[str, ...]
    problems: tuple[str, ...]
    ending: tuple[tuple[str, str], ...]  # The name and expiry time of each mapping that gives a role only for a while.

    def to_json(self) -> Json:
        return self._asdict() | {"ending": dict(self.ending)}


class CheckedGuarantee(NamedTuple):
    """One guarantee of a users file. It holds if it was proved, and otherwise `problem` says why not."""

    role: str | None  # None for a guarantee about an index, or about administrators.
    only_if: Json
    file: str
    line: int
    problem: str | None
    explain: str | None = None  # The command that explains the counterexample.
    counterexample: User | None = None
    mapping: str | None = None
    index_pattern: str | None = None
    privilege: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        """What the guarantee is about, in words."""
        if self.index_pattern:
            return f"{self.privilege} on {word(self.index_pattern)}"
        return "administrator" if self.role is None else word(self.role)

    @property
    def holds(self) -> bool:
        return self.problem is None

    def to_json(self) -> Json:
        return {
            "role": self.role,
            "holds": self.holds,
            "counterexample": user_json(self.counterexample) if self.counterexample else None,
            "complete": self.holds or self.counterexample is not None,
            "file": self.file,
            "line": self.line,
            "onlyIf": self.only_if,
            "mapping": self.mapping,
            "problem": self.problem,
            "explain": self.explain,
            "index": self.index_pattern,
            "privilege": self.privilege,
            "admin": self.role is None and self.index_pattern is None,
            "notes": self.notes,
        }


@dataclass(frozen=True)
class TestReport:
    """The result of `test`: whether each user gets the expected roles, and whether each guarantee holds."""

    __test__ = False  # Keeps pytest from collecting this class in a test that imports it.

    users: tuple[CheckedUser, ...]
    guarantees: tuple[CheckedGuarantee, ...]
    unread: tuple[Finding, ...]
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed. A place that was not read fails them, since it could give anyone any role."""
        return (
            not self.unread and all(user.passed for user in self.users) and all(item.holds for item in self.guarantees)
        )

    def to_json(self) -> Json:
        """Returns what `rolemapper test -o json` prints."""
        return as_plain_json(
            {
                "passed": self.passed,
                "users": [user.to_json() for user in self.users],
                "guarantees": [item.to_json() for item in self.guarantees],
                "unread": [gap.to_json() for gap in self.unread],
                "findings": [finding.to_json() for finding in self.findings],
            }
        )


def check_mappings(
    side: MappingSet, entries: Sequence[UserEntry], guarantees: Sequence[GuaranteeEntry], ignored: Collection[Code]
) -> TestReport:
    """Checks the users and the guarantees. Raises `CannotRun` if a user has no expectation."""
    if idle := [entry for entry in entries if entry.user.roles is None and not entry.user.never]:
        text = "expects nothing, so this check cannot fail; add `roles` or `never`."
        raise CannotRun(*(f"{entry.file}:{entry.line}: error: {word(entry.user.username)} {text}" for entry in idle))
    users = tuple(_check_user(side, entry) for entry in entries)
    findings = (*side.remarks, *(item for item in _idle_checks(side, entries, guarantees) if item.code not in ignored))
    return TestReport(users, tuple(prove_guarantees(side, guarantees)), tuple(side.gaps), findings)


def _check_user(side: MappingSet, entry: UserEntry) -> CheckedUser:
    user, file, line = entry
    access = evaluate(side.mappings, user, hints=False)
    problems = tuple(_problems(user, access, side))
    ending = tuple((item.name, at) for item in access.effects if item.roles and (at := side.ends.times.get(item.name)))
    return CheckedUser(file, line, user.username, not problems, tuple(access.roles), problems, ending)


def prove_guarantees(side: MappingSet, entries: Sequence[GuaranteeEntry]) -> Iterator[CheckedGuarantee]:
    """Tries to prove each guarantee, for now and for every later time."""
    grants, timed = Grants(side.mappings if entries else {}), side.timed()
    for guarantee, file, line in entries:
        role, only_if, question = guarantee.role, guarantee.only_if, None
        if role is None:
            question = question_about(side, guarantee.index, guarantee.privilege)
            check = partial(check_privilege_guarantee, question=question, only_if=only_if)
            unknown = next((item for item in side.doubts if may_allow(item, question)), None)
        else:
            check, unknown = partial(check_guarantee, glob=role, only_if=only_if), side.doubt_about(role)
        (example, mapping, doubt), since = check_over_time(timed, grants, check)
        allowance = question.about_roles(example.role) if question and example else None
        if question and example and not allowance:  # It takes several of the user's roles together.
            allowance = question.about_roles(*grants.access(example.user, grants.all).roles)
        through, problem = side.located([mapping] if mapping is not None else []), None
        if example:
            problem = f"{describe_user(example.user)}, gets {word(example.role)} through {through}"
            problem += "" if since is None else f", from {format_moment(since)} on"
            problem += f"; that role {allowance.why}" if allowance else ""
        elif doubt:
            problem = f"undecided for {through}, since {doubt}" if through else f"undecided, since {doubt}"
        elif side.gaps or (question and side.definitions.gaps):
            problem = "undecided, since some input was not read"
        elif unknown:
            problem = f"undecided: {unknown}"
        user = example.user if example else None
        explain = side.explain(user, since, allowance.index if allowance else None) if user else None
        result = CheckedGuarantee(role, only_if, file, line, problem, explain, user, mapping)
        if isinstance(question, IndexQuestion):
            notes = tuple(_lesser_privileges(grants, question, only_if)) if result.holds else ()
            result = result._replace(index_pattern=guarantee.index, privilege=guarantee.privilege, notes=notes)
        yield result


def _lesser_privileges(grants: Grants, question: IndexQuestion, only_if: Json) -> Iterator[str]:
    """Names the roles that give others a part of the privilege, which the author may have meant to rule out too."""
    for role, names in find_lesser_roles(grants, question):
        if not check_guarantee(grants, role, only_if).holds:
            yield f"other users can get the lesser privilege {listed(names)} there, through {word(role)}"


def _idle_checks(
    side: MappingSet, entries: Sequence[UserEntry], guarantees: Sequence[GuaranteeEntry]
) -> Iterator[Finding]:
    """Finds each `never` and each guarantee that no mapping in the input could break."""
    first: dict[str, UserEntry | GuaranteeEntry] = {
        item.guarantee.role: item for item in reversed(guarantees) if item.guarantee.role
    }
    first |= {role: entry for entry in reversed(entries) for role in entry.user.never}
    for role, warning in find_idle_globs(sorted(first), [side]):
        yield Finding(first[role].file, first[role].line, "warning", warning)
    for guarantee, file, line in guarantees:
        if matches_everyone(guarantee.only_if):
            text = "every user matches this rule, so this check cannot fail; name a realm, a group or a user."
            yield Finding(file, line, "warning", SpecWarning(("onlyIf",), text, Code.CANNOT_FAIL))


def _problems(user: ExpectedUser, access: Access, side: MappingSet) -> Iterator[str]:
    """Says how the user's roles differ from those expected. A result that cannot be determined is a problem too."""
    if access.failure:
        yield f"the login would fail: {access.failure}."
        return

    def is_unwanted(role: str) -> bool:
        forbidden = any(compile_glob(glob).fullmatch(role) for glob in user.never)
        return forbidden or (user.roles is not None and role not in user.roles)

    for role in filter(is_unwanted, access.roles):
        sources = [effect.name for effect in access.effects if role in effect.roles]
        yield f"gets {word(role)} from {listed(sources)}, and should not."
    missing = sorted(set(user.roles or ()) - set(access.roles))
    if missing:
        yield f"does not get {listed(missing)}; `rolemapper explain` shows why."
    for effect in access.unknowns:
        if effect.unbounded or any(is_unwanted(role) or role in missing for role in effect.possible):
            yield f"what {word(effect.name)} gives cannot be known, since {effect.unknown}."
    if unknown := next(filter(None, map(side.doubt_about, user.never if user.roles is None else ["*"])), None):
        yield f"undecided: {unknown}"
