"""Reads the `--metadata` flags of `rolemapper explain`, and prints its result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.explain import ExplainReport, LoginFacts, RoleDifference
from rolemapper.analysis.words import describe_limits
from rolemapper.cli.commands.explain_text import MappingPrinter
from rolemapper.cli.output import Format, remark_all, say, say_json
from rolemapper.evaluator.access import LOCAL, Access
from rolemapper.evaluator.hints import is_slip
from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.findings import Finding
from rolemapper.text.jsontext import Json, quote
from rolemapper.text.words import listed, word

if TYPE_CHECKING:
    from rolemapper.analysis.privileges.one_user import IndexAccess

_MISSING_ROLE = "Such a role grants nothing, unless it is defined in roles.yml, which the API does not list."


def read_metadata(pairs: Sequence[str]) -> Json:
    """Returns the metadata that KEY=VALUE pairs give. Each value is read as YAML."""
    metadata = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise CannotRun(f"--metadata: {quote(pair)} is not KEY=VALUE; write it like level=3.")
        document = next(read_yaml("--metadata", text), None)
        if isinstance(document, Malformed):
            raise CannotRun(f"--metadata {quote(key)}: {document.text}")
        metadata[key] = document.value if document else ""
    return metadata


def show(report: ExplainReport, format: Format, *, in_full: bool = False) -> bool:
    """Prints the user's roles and the mappings behind them, and tells whether all is well."""
    remark_all(report.mapping_set.remarks)
    if format is Format.JSON:
        say_json(report.to_json())
    else:
        printer = MappingPrinter(report.mapping_set, report.existing_roles)
        _say_result(report.access, report.unread)
        if report.index_access:
            _say_index(report.index_access, report.mapping_set)
        if report.missing_roles:
            say(f"No such role on the server: {listed(report.missing_roles)}. {_MISSING_ROLE}", "yellow")
        for glob in report.unmatched_role_globs:
            _say_unmatched(glob, report.mapping_set)
        if len(report.shown) > 1:  # A lone mapping follows at once, with the same hint.
            printer.say_near_matches(report.shown)
        _say_login(report.login, report.difference)
        printer.say_mappings(report.shown, in_full=in_full)
    # A place that was not read only leaves the result incomplete. A mapping that cannot be converted is an error.
    return report.login_failure is None and not any(gap.severity == "error" for gap in report.unread)


def _say_unmatched(glob: str, known: MappingSet) -> None:
    granted = (role for fields in known.mappings.values() for role in fields.get("roles", ()))
    similar = next((role for role in granted if is_slip(glob, role)), None)
    advice = (
        f"did you mean {word(similar)}?"
        if similar
        else "--role takes the names of roles, not of indices. For an index, use --index."
    )
    say(f"No mapping that was read can give a role whose name matches {word(glob)}; {advice}", "bold yellow")


def _say_result(access: Access, gaps: Sequence[Finding]) -> None:
    if access.failure:
        say(f"The login would fail: {access.failure}.", "bold red")
    else:
        say(f"Roles: {listed(access.roles)}", "bold")
    for effect in access.unknowns:
        more = "more roles" if effect.unbounded else listed(effect.possible)
        say(f"The user may also get {more}, from {word(effect.name)}: {effect.unknown}.", "yellow")
    for gap in gaps:
        say(f"The user may also get more roles, from {gap.file}:{gap.line}: {gap.message}", "yellow")


def _say_index(access: "IndexAccess", known: MappingSet) -> None:
    say(f"Privileges on {word(access.index_name)}: {listed(access.privileges)}", "bold")
    for role, mappings, privileges, limits, alias in access.roles:
        where = f" on {word(alias)}, which has data of this index" if alias else ""
        limited = f", limited by {describe_limits(limits)}" if limits else ""
        say(f"  {word(role)} gives {listed(privileges)}{where}{limited}; from {known.located(mappings)}")
    own = {limit for item in access.roles for limit in item.limits if not item.alias}
    if access.limits:
        together = "As far as is known" if access.undecided else "With all roles together"
        say(f"  {together}, reading is limited by {describe_limits(access.limits)}.")
    if access.can_read and (lifted := sorted(own - set(access.limits), reverse=True)):
        say(
            f"  Warning: reading is not limited by {describe_limits(lifted)}, since another entry lifts that.", "yellow"
        )
    if access.administrator:
        say(f"  The user is an administrator, who {access.administrator}, and so can get any privilege.", "yellow")
    for doubt in access.undecided:
        say(f"  ? Undecided: {doubt.removesuffix('.')}.", "yellow")


def _say_login(login: LoginFacts, difference: RoleDifference | None) -> None:
    if login.is_local:
        say(f"This user's roles are stored with the user: {LOCAL}.", "yellow")
    if login.assumed:
        say()
        say("Assumed:", "bold")
    for line in login.assumed:
        say(f"  {line}")
    if difference:
        say()
        say(f"The saved response has different roles: {listed(login.roles or ())}", "bold yellow")
        for label, roles in (
            ("Only in the response", difference.only_in_answer),
            ("Only from these mappings", difference.only_here),
        ):
            if roles:
                say(f"  {label}: {listed(roles)}")
        for cause in difference.causes:
            say(f"  - {cause}")
