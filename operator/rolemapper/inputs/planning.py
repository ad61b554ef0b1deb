"""Gathers what a plan needs, and says what it could not take into account."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rolemapper.analysis.idle import describe_idle_denials
from rolemapper.analysis.manifests import Scope
from rolemapper.analysis.planner import Plan, Planner
from rolemapper.analysis.privileges.denials import NO_DENIALS, Denials
from rolemapper.analysis.prover import Progress
from rolemapper.analysis.reports.diff import compare_access
from rolemapper.analysis.reports.expiring import allow_expiring
from rolemapper.inputs import scope
from rolemapper.inputs.checked import CheckedMapping
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.foreign import Origin
from rolemapper.inputs.live import LiveCluster
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.roles.definitions import with_other_roles
from rolemapper.inputs.users import read_users
from rolemapper.models.addresses import normalise_url
from rolemapper.models.names import DEFAULT_CONNECTION, describe_connection
from rolemapper.models.reasons import Failure
from rolemapper.models.stored_role import StoredRole
from rolemapper.policy.tenancy import Tenancy
from rolemapper.settings import OwnerSettings
from rolemapper.text.words import word


@dataclass(frozen=True)
class PlanOptions:
    """The options of `rolemapper plan`."""

    namespace: str
    connection: str | None
    operator_namespace: str | None
    users: str | None
    prune: bool
    denied: Sequence[str] = ()
    sources: Sequence[str] = ()  # The options that name the manifests.
    at: str | None = None
    denials: Denials = NO_DENIALS
    no_other_roles: bool = False
    allow_expiring: int | None = None  # In seconds.


def plan_input(
    input: Input,
    options: PlanOptions,
    settings: OwnerSettings,
    server: LiveCluster,
    warn: Callable[[str], None],
    progress: Progress | None = None,
) -> Plan:
    """Reads the server, and returns what applying the input would do there. `warn` gets warnings about the options."""
    resources = {(manifest.kind, str(manifest.key)) for manifest in input.resources}
    # What could not be read may be a resource, which --prune would then seem to delete.
    if unreadable := [finding for finding in input.errors if (finding.kind, finding.resource) not in resources]:
        raise CannotRun(*map(str, unreadable))
    users = read_users(options.users) if options.users else []
    chosen = scope.choose(input, options.connection, options.namespace)
    if chosen.connection is None and (reached := _connection_to(input, server.urls)):
        chosen = scope.choose(input, reached, options.namespace)  # The selector may have stopped matching it.
    notes = [str(finding) for finding in input.findings if finding.severity == "warning"]
    notes += map(_describe_left_out, input.others)
    if files := sorted({item.place.rpartition(":")[0] for item in input.other_roles if item.origin is Origin.API}):
        text = "are not ElasticsearchRoles, so they are left out; `rolemapper export --roles` converts them."
        notes.append(f"The roles in {', '.join(files)} {text}")
    notes += map(str, input.skipped)
    if unwatched := sorted({m.key.namespace for m in chosen.resources if not settings.owner.watches(m.key.namespace)}):
        notes.append(f"Manifests in {', '.join(unwatched)} are left out: ROLEMAPPER_NAMESPACES does not list them.")
        watched = [m for m in chosen.resources if m.key.namespace not in unwatched]
        chosen = Scope.of(chosen.connection, watched, chosen.selector)
    if not input.resources:
        notes.append("The input holds no RoleMapping; check the paths given with -f.")
    gate = _tenancy(input, chosen.connection, options, settings, notes)
    stored, roles = server.mappings(), _read_roles(server, chosen, options, notes)
    planner = Planner(input, chosen, stored, settings.owner, gate, options.prune, roles)
    in_files = {item.name for item in input.other_roles if item.name}
    plan = planner.plan(None if roles is None else {*roles, *in_files}, users)
    before, after = planner.states(plan)
    notes += before.ends.overdue()
    plan.warnings = list(_check_server(input, chosen, server.urls, plan))
    notes += plan.warnings
    if foreign := sorted({key.namespace for key in planner.pruned(plan)} - {m.key.namespace for m in input.resources}):
        ours = ",".join(sorted({manifest.key.namespace for manifest in input.resources})) or "NAMESPACE"
        notes.append(
            f"--prune lists deletions in the namespaces {', '.join(foreign)}, for which the input has no manifest. "
            f"If those are applied from elsewhere, they are not deleted; leave them out with --namespaces {ours}."
        )
    places = {manifest.name: manifest.place for manifest in chosen.manifests}
    gaps = [other.unread for other in input.others if other.found.name is None]
    hiding = [item for item in input.other_roles if item.origin is not Origin.API]
    before, after = (side._replace(definitions=with_other_roles(side.definitions, hiding)) for side in (before, after))
    before = before._replace(sources=["--at", options.at] if options.at else [], unless=planner.conditions(plan))
    after = after._replace(sources=options.sources, places=places, gaps=gaps)
    for line in describe_idle_denials(options.denied, [after]):
        warn(line)
    if before.definitions.roles != after.definitions.roles or any(options.denials):
        before = before._replace(live=server.facts(aliases=bool(options.denials.indices), api_keys=False))
        notes += before.live.not_read.values() if before.live else ()
    before, after = (side.with_no_other_roles(options.no_other_roles and roles is not None) for side in (before, after))
    after.ends.in_manifests = {manifest.name: manifest.expiry for manifest in chosen.manifests if manifest.spec}
    changes = compare_access(before, after, options.denied, progress, options.denials)
    plan.access = allow_expiring(changes, options.allow_expiring)
    plan.notes = notes
    return plan


def _read_roles(
    server: LiveCluster, chosen: Scope, options: PlanOptions, notes: list[str]
) -> dict[str, StoredRole] | None:
    """Returns the server's roles. If they cannot be read, a plan that has only mappings goes on without them."""
    try:
        return server.roles()
    except Failure as failure:
        if chosen.roles:
            raise
        notes.append(f"The plan could not check whether the roles exist: {failure.message}")
        if options.prune:
            notes.append("--prune does not show which roles would be deleted, since the roles could not be read.")
        return None


def _connection_to(input: Input, urls: Sequence[str]) -> str | None:
    """Returns a connection in the input that has one of these URLs."""
    addresses = set(map(normalise_url, urls))
    return next((name for name, item in input.connections.items() if item.addresses & addresses), None)


def _check_server(input: Input, chosen: Scope, urls: Sequence[str], plan: Plan) -> Iterator[str]:
    """Warns if the server that was read may not be the one that the manifests go to."""
    where, read = describe_connection(chosen.name), ", ".join(urls)
    if (manifest := input.connections.get(chosen.name)) and manifest.spec:
        if manifest.addresses.isdisjoint(map(normalise_url, urls)):
            yield (
                f"Warning: this plan read {read}, which is not among the URLs of {where} "
                f"({', '.join(manifest.spec.addresses(manifest.key.namespace))}). Unless both lead to one cluster, "
                "the plan does not show what would happen; correct ELASTICSEARCH_URL or --connection."
            )
    elif chosen.name != DEFAULT_CONNECTION or plan.having(["adopt"]):
        yield f"This plan read {read}. The manifests go to {where}; check that it leads to the same cluster."


def _describe_left_out(other: CheckedMapping) -> str:
    if other.found.name is None:
        return str(other.unread)
    text = "is not a RoleMapping, so it is left out; `rolemapper export` converts it."
    return f"{other.found.place}: mapping {word(other.found.name)} {text}"


def _tenancy(
    input: Input, connection: str | None, options: PlanOptions, settings: OwnerSettings, notes: list[str]
) -> Tenancy | None:
    if connection == DEFAULT_CONNECTION:
        if options.operator_namespace:
            return Tenancy(connection, options.operator_namespace, settings.tenants)
        fix = "if your manifests are in a tenant's namespace, give --operator-namespace and --tenants"
    elif connection and (manifest := input.connections.get(connection)) and manifest.spec:
        return Tenancy(connection, manifest.key.namespace, manifest.spec.tenants)
    else:
        fix = "add the ElasticsearchConnection's manifest with -f"
    notes.append(f"Tenants were not checked, since plan does not see Kubernetes; {fix}.")
    return None
