"""The functions with which the commands once computed and printed in one step. Each does what its release did."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from rolemapper.analysis.expirations import Expirations
from rolemapper.analysis.idle import describe_idle_denials
from rolemapper.analysis.manifests import Manifest
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.planner import Plan
from rolemapper.analysis.reports.diff import AccessChanges, compare_access
from rolemapper.analysis.reports.explain import explain_access
from rolemapper.analysis.reports.who import find_holders
from rolemapper.api import load_leniently
from rolemapper.cli import changes
from rolemapper.cli.commands import expect
from rolemapper.cli.commands.explain import show as show_explain
from rolemapper.cli.commands.export import show as show_export
from rolemapper.cli.commands.validate import show as show_validate
from rolemapper.cli.commands.who import show as show_who
from rolemapper.cli.output import (
    ExportFormat,
    Format,
    PlanFormat,
    ValidateFormat,
    WhoFormat,
    progress,
    remark,
    remark_all,
    say_json,
)
from rolemapper.evaluator.access import Access
from rolemapper.inputs.adoption import read_existing, to_manifests
from rolemapper.inputs.comparison import forecast_clusters
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.expectations import CheckedGuarantee, check_mappings, prove_guarantees
from rolemapper.inputs.foreign import ForeignMapping
from rolemapper.inputs.login import SavedLogin
from rolemapper.inputs.login_facts import facts_of
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.scope import ReadOptions, check_usable, choose, combine
from rolemapper.inputs.users import GuaranteeEntry, UserEntry
from rolemapper.inputs.validation import check_input
from rolemapper.models.findings import Finding
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.times import NEVER
from rolemapper.models.warnings import Code
from rolemapper.settings import OwnerSettings
from rolemapper.text.jsontext import Json

if TYPE_CHECKING:
    from rolemapper.inputs.live import LiveCluster
    from rolemapper.inputs.planning import PlanOptions

_NO_ENDS = Expirations(-NEVER)


class Side(MappingSet):
    """A `MappingSet` whose constructor takes the fields in their released order."""

    __slots__ = ()

    def __new__(
        cls,
        mappings: Mapping[str, Json],
        places: Mapping[str, str],
        sources: Sequence[str],
        gaps: Sequence[Finding] = (),
        ends: Expirations = _NO_ENDS,
    ) -> "Side":
        return super().__new__(cls, dict(mappings), gaps, places=places, ends=ends, sources=sources)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._make, (tuple(self),)

    @classmethod
    def of(cls, known: MappingSet, sources: Sequence[str]) -> "Side":
        return cls._make(known._replace(sources=sources, remarks=()))


def mappings_of(input: Input, wanted: str | None, namespace: str) -> dict[str, Json]:
    """Returns the mappings that the input asks for, whether or not the operator would write them."""
    check_usable(input)
    return collect(input, choose(input, wanted, namespace).manifests).mappings


def collect(input: Input, manifests: Sequence[Manifest]) -> MappingSet:
    """Returns these manifests' mappings as if all were written, together with the input's in other formats."""
    active = [item for item in manifests if not item.is_expired(input.at)]
    stored = {item.name: item.mapping for item in active if item.mapping}
    return combine(input, manifests, stored, {item.name: item.place for item in active})


def sources(
    paths: Sequence[str], namespace: str, connection: str | None, exclude: Sequence[str], at: str | None = None
) -> list[str]:
    return ReadOptions(paths, namespace, connection, exclude, at).arguments()


def remark_on_ends(self: Expirations) -> None:
    remark_all(self.notes())


def _between(cls: type, old: MappingSet, new: MappingSet, denied: Sequence[str]) -> AccessChanges:
    remark_all(describe_idle_denials(denied, [new]))
    with progress("Comparing") as advance:
        return compare_access(old, new, denied, advance)


changes_between: Any = classmethod(_between)
changes_headline = property(lambda self: changes.headline([self]))


def changes_markdown(self: AccessChanges) -> Iterator[str]:
    yield from changes.markdown_verdict([self])
    yield from changes.markdown_roles(self)


def say_changes(self: AccessChanges) -> None:
    changes.say_roles(self)
    changes.say_verdict([self])


def read_sides(
    old: Sequence[str],
    new: Sequence[str],
    namespace: str,
    connection: str | None,
    exclude: Sequence[str],
    at: str | None = None,
) -> tuple[Side, Side]:
    """Reads both sides for one cluster. Raises `CannotRun` if there are several, and `connection` names none."""
    before, after = (load_leniently(ReadOptions(paths, namespace, connection, exclude, at)) for paths in (old, new))
    clusters = list(forecast_clusters(before._input, after._input, before._options, after._options, remark))
    # The release ignored a connection that no manifest goes to.
    [sides, *more] = [item for item in clusters if _is_used(item.old) or _is_used(item.new)] or clusters[:1]
    if more:
        raise CannotRun("The manifests go to several connections; pick one with --connection.")
    remark_on_ends(sides.new.ends)
    return Side._make(sides.old), Side._make(sides.new)


def _is_used(side: MappingSet) -> bool:
    return bool(side.mappings or side.doubts or side.gaps or side.ends.ended)


def diff(old: MappingSet, new: MappingSet, format: PlanFormat, denied: Sequence[str], *, exit_code: bool) -> bool:
    found = _between(AccessChanges, old, new, denied)
    if format is PlanFormat.JSON:
        say_json({"roles": found.to_json(), "denied": found.denied})
    elif format is PlanFormat.MARKDOWN:
        print("\n".join(changes_markdown(found)))
    else:
        say_changes(found)
    return not (found.denied or old.gaps or new.gaps or (exit_code and found.roles))


def who(side: MappingSet, role: str | None, format: WhoFormat) -> bool:
    with progress("Reviewing") as advance:
        report = find_holders(side, role, advance)
    return show_who(report, role, format)


def explain(
    access: Access, format: Format, *, login: SavedLogin | None = None, known: MappingSet | None = None
) -> bool:
    return show_explain(explain_access(known or MappingSet({}), access, facts_of(login), (), None), format)


def validate(input: Input, format: Format | ValidateFormat, *, strict: bool) -> bool:
    return show_validate(check_input(input, strict=strict), format)


def check_expectations(
    mappings: dict[str, Json],
    entries: Sequence[UserEntry],
    format: Format,
    *,
    remarks: Sequence[Finding] = (),
    ignored: Collection[Code] = (),
    guarantees: Sequence[GuaranteeEntry] = (),
    side: MappingSet | None = None,
) -> bool:
    """Checks the users against `mappings`, and the guarantees against `side`, which may hold other mappings."""
    side = side or MappingSet(mappings)
    report = check_mappings(side._replace(remarks=remarks), entries, guarantees, ignored)
    if mappings != side.mappings:
        report = replace(report, users=check_mappings(side._replace(mappings=mappings), entries, (), ignored).users)
    return expect.show(report, format)


def check_guarantees(side: MappingSet, entries: Sequence[GuaranteeEntry]) -> list[Json]:
    return [item.to_json() for item in prove_guarantees(side, entries)]


def say_guarantees(results: Sequence[Json]) -> None:
    keys = ("role", "onlyIf", "file", "line", "problem", "explain")
    expect.show_guarantees([CheckedGuarantee(*(result[key] for key in keys)) for result in results])


def from_files(
    paths: Sequence[str], name: str | None, realms: Sequence[str], exclude: Sequence[str] = ()
) -> list[ForeignMapping]:
    return read_existing(paths, name, realms, exclude, remark)


def export(found: Sequence[ForeignMapping], namespace: str | None, format: ExportFormat) -> bool:
    manifests, complete = to_manifests(found, namespace, None, None, remark)
    show_export(manifests, format, None, None)
    return complete


def make_plan(input: Input, request: "PlanOptions", settings: OwnerSettings, server: "LiveCluster") -> Plan:
    from rolemapper.inputs.planning import plan_input  # This loads the HTTP client.

    input = replace(input, roles=[])  # The release planned no roles.
    # The release asked a server only for its mappings and its roles' names, so a caller's own may have no URLs.
    cluster: Any = SimpleNamespace(
        mappings=server.mappings,
        roles=lambda: dict.fromkeys(server.role_names(), StoredRole.from_body({})),
        urls=getattr(server, "urls", ()),
    )
    with progress("Comparing") as advance:
        return plan_input(input, request, settings, cluster, remark, advance)
