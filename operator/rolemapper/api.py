"""The Python API of rolemapper. docs/reference/python.md has examples.

Only the names in `__all__` are promised. The commands call this module, so both always give the same results. Nothing
here prints or exits. Each method imports its analysis when it is called, so that `validate` starts fast.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from types import UnionType
from typing import TYPE_CHECKING, Literal, overload

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.mapping_set import MappingSet, on_server
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User
from rolemapper.inputs.checked import check_mapping
from rolemapper.inputs.errors import CannotRun, RolemapperError
from rolemapper.inputs.exports import within_realms
from rolemapper.inputs.manifests import Input, read_manifests, with_roles_files
from rolemapper.inputs.options import (
    check_namespace,
    check_who_options,
    read_allowed_duration,
    read_at,
    read_codes,
    read_denied,
)
from rolemapper.inputs.scope import ReadOptions, find_gaps, find_name_conflicts, gather
from rolemapper.inputs.validation import ValidateReport, check_input
from rolemapper.models.findings import Finding
from rolemapper.models.reasons import Failure
from rolemapper.models.warnings import Code

if TYPE_CHECKING:
    from rolemapper.analysis.prover import Progress
    from rolemapper.analysis.reports.allowed import AllowedReport
    from rolemapper.analysis.reports.diff import DiffReport
    from rolemapper.analysis.reports.explain import ExplainReport
    from rolemapper.analysis.reports.who import WhoReport
    from rolemapper.inputs.expectations import TestReport
    from rolemapper.inputs.live import LiveCluster
    from rolemapper.inputs.login import SavedLogin

__all__ = [
    "AllowedReport",
    "Config",
    "DiffReport",
    "ExplainReport",
    "Finding",
    "RolemapperError",
    "TestReport",
    "User",
    "ValidateReport",
    "WhoReport",
    "load",
    "validate",
]

FilePath = str | os.PathLike[str]


def load(
    *paths: FilePath,
    namespace: str = "default",
    connection: str | None = None,
    realms: Sequence[str] = (),
    no_other_roles: bool = False,
) -> Config:
    """Reads the mappings and roles in these paths. Raises `RolemapperError` if a file is invalid or was not read.

    `namespace` is for manifests that name none. `connection` picks a cluster, if the manifests go to several.
    `realms` names the realms that read a role_mapping.yml in the input. With `no_other_roles`, a role that has no
    known definition is assumed not to exist.
    """
    check_namespace(namespace)
    options = ReadOptions(_as_paths(paths), namespace, connection, no_other_roles=no_other_roles)
    config = load_leniently(options, _as_list(realms))
    input = config._input
    gaps, remarks = find_gaps(input)
    conflicts = find_name_conflicts(input, [item for item in input.manifests if not item.is_expired(input.at)])
    if problems := [*input.errors, *gaps, *remarks, *conflicts]:
        raise CannotRun(*map(str, problems))
    return config


def validate(
    *paths: FilePath,
    namespace: str = "default",
    strict: bool = False,
    exclude: Sequence[str] = (),
    ignore_warnings: Sequence[str] = (),
) -> ValidateReport:
    """Checks files as the API server and the operator would. Invalid content is a finding, and raises nothing."""
    check_namespace(namespace)
    ignored = read_codes(_as_list(ignore_warnings))
    input = read_manifests(_as_paths(paths), namespace, exclude=_as_list(exclude), ignored=ignored)
    return check_input(input, strict=strict, ignored=ignored)


@dataclass(frozen=True, eq=False)
class Config:
    """A set of role mappings, as they were when `load` read them. Each method is named after its command."""

    _options: ReadOptions
    _input: Input = field(repr=False)
    _stored: MappingSet | None = field(default=None, repr=False)  # A live cluster's mappings, in place of an input.
    _existing_roles: Set[str] | None = field(default=None, repr=False)

    @cached_property
    def _mappings(self) -> MappingSet:
        options = self._options
        found = self._stored or gather(self._input, options.connection, options.namespace, options.operator)
        return found._replace(sources=options.arguments()).with_no_other_roles(options.no_other_roles)

    @property
    def skipped(self) -> tuple[str, ...]:
        """A line for each file that was skipped, because it is known to add no mappings."""
        return tuple(map(str, self._input.skipped))

    @property
    def notes(self) -> tuple[str, ...]:
        """Lines about the manifests that are denied, and about the mappings that are overdue or have expired."""
        return (*(f"note: {note}" for note in self._mappings.notes), *self._mappings.ends.notes())

    def explain(self, user: User, *, roles: Sequence[str] = (), index: str | None = None) -> ExplainReport:
        """Returns the roles that a user gets, and why, and what the user may do on `index` if that is given.

        With the globs `roles`, only their mappings are listed.
        """
        _require(user, User, "user must be a User; pass User(username=...).")
        return explain_login(self, user, None, _as_list(roles), index)

    @overload
    def who(self, role: str | None = None, *, progress: Progress | None = None) -> WhoReport: ...
    @overload
    def who(self, *, index: str, privilege: str | None = None, progress: Progress | None = None) -> AllowedReport: ...
    @overload
    def who(self, *, admin: Literal[True], progress: Progress | None = None) -> AllowedReport: ...
    def who(
        self,
        role: str | None = None,
        *,
        index: str | None = None,
        privilege: str | None = None,
        admin: bool = False,
        progress: Progress | None = None,
    ) -> WhoReport:
        """Returns every way to get the roles that match a glob, or any role. `progress` gets (done, total).

        With the pattern `index`, it returns every way to get `privilege` (by default `read`) on a matching index. With
        `admin`, it returns every way to become an administrator.
        """
        from rolemapper.analysis.reports.who import find_holders

        _require(role, str | None, "role must be one name or glob; call who once for each.")
        _require(index, str | None, "index must be one pattern; call who once for each.")
        _require(privilege, str | None, "privilege must be one name; call who once for each.")
        check_who_options(role, index, privilege, admin)
        if index is None and not admin:
            return find_holders(self._mappings, role, progress)
        return who_is_allowed(self, index, privilege, progress)

    def diff(
        self,
        proposed: Config,
        *,
        deny_gain: Sequence[str] = (),
        deny_index: Sequence[str] = (),
        deny_admin: bool = False,
        allow_expiring: str | None = None,
        progress: Progress | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> DiffReport:
        """Returns who gains and who loses each role and privilege if `proposed` replaces this configuration.

        `deny_gain` has globs for roles that nobody may gain, and `deny_index` patterns for indices on which nobody may
        gain a privilege. With `deny_admin`, nobody may become an administrator. With a duration such as `8h` in
        `allow_expiring`, a gain that ends within that time is not denied.
        `on_warning` gets each of the report's warnings early.
        """
        from rolemapper.analysis.reports import expiring
        from rolemapper.analysis.reports.diff import DiffReport, compare_clusters
        from rolemapper.inputs.comparison import forecast_clusters
        from rolemapper.inputs.questions import read_denials

        warnings: list[str] = []

        def warn(line: str) -> None:
            warnings.append(line)
            if on_warning:
                on_warning(line)

        _require(proposed, Config, "proposed must be a Config; pass load(path).")
        if self._stored or proposed._stored:
            raise CannotRun("diff compares files; use plan to compare them with a live cluster.")
        if self._options.connection != proposed._options.connection:
            raise CannotRun("The two sides were loaded for different connections; give both the same one, or none.")
        _require(allow_expiring, str | None, 'allow_expiring must be text, such as "8h".')
        denials, seconds = read_denials(_as_list(deny_index), deny_admin), read_allowed_duration(allow_expiring)
        sides = list(forecast_clusters(self._input, proposed._input, self._options, proposed._options, warn))
        clusters = compare_clusters(sides, read_denied(_as_list(deny_gain)), warn, progress, denials)
        clusters = tuple((group, expiring.allow_expiring(changes, seconds)) for group, changes in clusters)
        return DiffReport(tuple(warnings), clusters)

    def test(self, users: FilePath, *, ignore_warnings: Sequence[str] = ()) -> TestReport:
        """Checks that the users of a users file get the expected roles, and that its guarantees hold."""
        from rolemapper.inputs.expectations import check_mappings
        from rolemapper.inputs.users import read_expectations

        ignored = read_codes(_as_list(ignore_warnings))
        if not (self._stored or self._input.is_empty or self._input.manifests or self._input.others):
            raise CannotRun("The input has roles but no mapping, so no check could fail; add the mappings with -f.")
        return check_mappings(self._mappings, *read_expectations(os.fspath(users)), ignored)


# The next functions serve the commands, and are not promised.


def load_leniently(options: ReadOptions, realms: Sequence[str] = ()) -> Config:
    """Reads files, and leaves it to each report to list what was not read. `realms` are those of a role_mapping.yml."""
    at = read_at(options.at)
    input = read_manifests(options.paths, options.namespace, exclude=options.exclude, ignored=list(Code), at=at)
    for other in input.others:
        if other.mapping and (narrowed := within_realms(realms, other.found)) is not other.found:
            other.found, other.mapping = narrowed, check_mapping(narrowed).mapping
    return Config(options, input)


def load_cluster(cluster: LiveCluster, at: str | None, warn: Callable[[str], None], *, with_roles: bool) -> Config:
    """Reads the mappings of a live cluster. `with_roles` also reads its roles, so that missing ones can be marked."""
    stored = on_server(cluster.mappings(), read_at(at))
    roles = None
    try:
        if with_roles:
            stored = stored._replace(definitions=RoleDefinitions.on_server(cluster.roles()))
            roles = stored.definitions.roles.keys()
    except Failure as failure:
        warn(f"warning: The roles cannot be listed, so a role that does not exist is not marked. {failure.message}")
    return Config(ReadOptions(at=at), Input(), stored, roles)


def load_cluster_for_privileges(cluster: LiveCluster, options: ReadOptions, *, aliases: bool, api_keys: bool) -> Config:
    """Reads the mappings, roles and users of a live cluster. The paths in `options` are its roles.yml files."""
    definitions = with_roles_files(RoleDefinitions.on_server(cluster.roles()), options.paths)
    live = cluster.facts(aliases=aliases, api_keys=api_keys)
    stored = on_server(cluster.mappings(), read_at(options.at))._replace(definitions=definitions, live=live)
    return Config(replace(options, paths=()), Input(), stored, definitions.roles.keys())


def who_is_allowed(
    config: Config, index: str | None, privilege: str | None, progress: Progress | None
) -> AllowedReport:
    """Returns who has a privilege on some indices, or with no `index`, who is an administrator."""
    from rolemapper.analysis.reports.allowed import find_who_is_allowed
    from rolemapper.inputs.questions import question_about

    return find_who_is_allowed(config._mappings, question_about(config._mappings, index, privilege), progress)


def explain_login(
    config: Config, user: User, login: SavedLogin | None, roles: Sequence[str], index: str | None = None
) -> ExplainReport:
    """Returns what `Config.explain` does, and compares the roles with those of a saved login."""
    from rolemapper.analysis.reports.explain import explain_access
    from rolemapper.inputs.login_facts import facts_of

    access = evaluate(config._mappings.mappings, user)
    report = explain_access(config._mappings, access, facts_of(login), roles, config._existing_roles)
    if index is None:
        return report
    from rolemapper.analysis.privileges.catalog import Catalog
    from rolemapper.analysis.privileges.one_user import explain_index
    from rolemapper.inputs.questions import check_index_name, read_option

    _require(index, str, "index must be one name; call explain once for each.")
    name, side = read_option("--index", check_index_name, index), config._mappings
    return replace(report, index_access=explain_index(report.access, name, Catalog(side.definitions), side.live))


def _as_paths(paths: Sequence[FilePath]) -> list[str]:
    if not paths:
        raise CannotRun("No path is given; name at least one file or folder.")
    for path in paths:
        _require(path, str | os.PathLike, "A path must be text or a Path; give each path as an argument of its own.")
    return [os.fspath(path) for path in paths]


def _require(value: object, expected: type | UnionType, message: str) -> None:
    if not isinstance(value, expected):
        raise CannotRun(message)


def _as_list(texts: Sequence[str]) -> list[str]:
    """Treats a lone string as one item. Read letter by letter, it would make a check pass that should fail."""
    return [texts] if isinstance(texts, str) else list(texts)


_REPORT_MODULES = {
    "AllowedReport": "analysis.reports.allowed",
    "DiffReport": "analysis.reports.diff",
    "ExplainReport": "analysis.reports.explain",
    "TestReport": "inputs.expectations",
    "WhoReport": "analysis.reports.who",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> object:
    """Imports a report's class when it is first asked for."""
    if name not in _REPORT_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"rolemapper.{_REPORT_MODULES[name]}"), name)
