"""The commands and their options. Exit status: 0 all is well, 1 a finding, 2 it could not run."""

import logging
import os
import sys
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rolemapper import __version__
from rolemapper.cli.flags import Lazy, with_settings
from rolemapper.cli.options import (
    FILES_HELP,
    AllowExpiring,
    At,
    Connection,
    DenyAdmin,
    DenyGain,
    DenyIndex,
    Exclude,
    Files,
    FilesOrCluster,
    Ignored,
    Namespace,
    NoOtherRoles,
    OperatorNamespace,
    Output,
    RoleFileRealms,
    RolesFiles,
)
from rolemapper.cli.output import (
    ExportFormat,
    Format,
    PlanFormat,
    ValidateFormat,
    WhoFormat,
    progress,
    remark,
    remark_all,
)
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.options import (
    check_namespace,
    check_who_options,
    read_allowed_duration,
    read_at,
    read_codes,
    read_denied,
)
from rolemapper.settings import ElasticsearchSettings, OperatorSettings, OwnerSettings, TenantSettings

if TYPE_CHECKING:
    from rolemapper.api import Config
    from rolemapper.inputs.live import LiveCluster
    from rolemapper.inputs.scope import ReadOptions

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,  # Rich's tables cut long flags short.
    pretty_exceptions_enable=False,  # Such tracebacks show local variables, which may be credentials.
    context_settings={"help_option_names": ["-h", "--help"]},
)


_NO_TENANT_FLAGS = Lazy(TenantSettings, {})


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rolemapper {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Manage Elasticsearch roles and role mappings as Kubernetes resources."""


@app.command(epilog="Example: ELASTICSEARCH_API_KEY=... rolemapper run --elasticsearch-url https://localhost:9200")
@with_settings
def run(settings: Lazy[OperatorSettings], elasticsearch: Lazy[ElasticsearchSettings]) -> None:
    """Run the operator, in a pod or with the current kubeconfig."""
    loaded = settings.load(), elasticsearch.load()
    from rolemapper.runtime.operator import Operator

    Operator(*loaded).run()
    logging.shutdown()
    os._exit(0)  # An orderly exit would wait for threads that a dead server keeps waiting.


@app.command(epilog="Example: rolemapper crds | kubectl apply -f -")
def crds() -> None:
    """Print the CustomResourceDefinitions."""
    from rolemapper.schema.crds import definitions, to_yaml

    print(to_yaml(*definitions()), end="")


@app.command(epilog="Example: kustomize build overlays/prod | rolemapper validate --strict -f -")
def validate(
    paths: Annotated[
        list[str] | None,
        typer.Argument(help="Files or folders to check, as with -f. Useful with pre-commit and xargs."),
    ] = None,
    files: Annotated[list[str] | None, typer.Option("--file", "-f", metavar="PATH", help=FILES_HELP)] = None,
    namespace: Namespace = "default",
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail on warnings too. The warning about an expired grant never fails.")
    ] = False,
    output: Annotated[
        ValidateFormat,
        typer.Option("--output", "-o", help="The format of the result. Use github to annotate a pull request."),
    ] = ValidateFormat.TEXT,
    exclude: Exclude = None,
    ignore_warnings: Ignored = None,
) -> None:
    """Check manifests as the API server and the operator would. Needs no server."""
    from rolemapper import api
    from rolemapper.cli.commands.validate import show

    if not (named := [*(files or ()), *(paths or ())]):
        raise CannotRun("Nothing to validate; name a file or a folder with -f, or give -f - for standard input.")
    result = api.validate(
        *named, namespace=namespace, strict=strict, exclude=exclude or (), ignore_warnings=ignore_warnings or ()
    )
    _finish(show(result, output))


@app.command(epilog="Example: rolemapper plan -f mappings/ -n rolemapper --prune --users users.yaml -o markdown")
@with_settings
def plan(
    files: Files,
    elasticsearch: Lazy[ElasticsearchSettings],
    settings: Lazy[OwnerSettings],
    namespace: Namespace = "default",
    connection: Connection = None,
    prune: Annotated[
        bool,
        typer.Option(
            "--prune",
            help="Treat the input as complete: managed mappings and roles that it lacks are deleted in the plan.",
        ),
    ] = False,
    users: Annotated[
        str | None, typer.Option(metavar="FILE", help="Show which roles the users in this file gain and lose.")
    ] = None,
    operator_namespace: OperatorNamespace = None,
    exit_code: Annotated[bool, typer.Option("--exit-code", help="Exit with 1 if anything would change.")] = False,
    output: Annotated[PlanFormat, typer.Option("--output", "-o", help="The format of the result.")] = PlanFormat.TEXT,
    exclude: Exclude = None,
    deny_gain: DenyGain = None,
    at: At = None,
    deny_index: DenyIndex = None,
    deny_admin: DenyAdmin = False,
    allow_expiring: AllowExpiring = None,
    no_other_roles: NoOtherRoles = False,
) -> None:
    """Show what applying the manifests would do to Elasticsearch. Writes nothing."""
    from rolemapper.analysis.forecast.topology import OperatorConfig
    from rolemapper.analysis.planner import CHANGES, STALLS
    from rolemapper.cli.commands.plan_report import report
    from rolemapper.inputs.manifests import read_manifests
    from rolemapper.inputs.planning import PlanOptions, plan_input
    from rolemapper.inputs.questions import read_denials
    from rolemapper.inputs.scope import ReadOptions

    loaded, denied = settings.load(), read_denied(deny_gain or ())
    operator = OperatorConfig(operator_namespace, loaded.tenants)
    sources = ReadOptions(files, namespace, connection, exclude or (), at, operator, no_other_roles).arguments()
    denials, seconds = read_denials(deny_index or (), deny_admin), read_allowed_duration(allow_expiring)
    options = PlanOptions(
        namespace, connection, operator_namespace, users, prune, denied, sources, at, denials, no_other_roles, seconds
    )
    input = read_manifests(files, namespace, exclude=exclude or (), at=read_at(at))
    with progress("Comparing") as advance:
        made = plan_input(input, options, loaded, _connect(elasticsearch, otherwise=""), remark, advance)
    report(made, output)
    sys.stdout.flush()  # The warnings must come after the plan, where they are seen.
    remark_all(made.warnings)
    assert made.access
    would_change = made.having(CHANGES) or made.access.has_changes
    _finish(not (made.having(STALLS) or made.access.is_denied or (exit_code and would_change)))


@app.command(epilog="Example: rolemapper diff --from main/mappings -f mappings --deny-gain superuser -o markdown")
@with_settings
def diff(
    old: Annotated[
        list[str], typer.Option("--from", metavar="PATH", help="The mappings before the change. Can be repeated.")
    ],
    files: Files,
    namespace: Namespace = "default",
    connection: Annotated[
        str | None, typer.Option(help="Compare only this connection: default, or NAMESPACE/NAME. Default: all.")
    ] = None,
    exclude: Exclude = None,
    deny_gain: DenyGain = None,
    exit_code: Annotated[
        bool, typer.Option("--exit-code", help="Exit with 1 unless it is proved that nobody's access changes.")
    ] = False,
    output: Annotated[PlanFormat, typer.Option("--output", "-o", help="The format of the result.")] = PlanFormat.TEXT,
    at: At = None,
    realm: RoleFileRealms = None,
    operator_namespace: OperatorNamespace = None,
    deny_index: DenyIndex = None,
    deny_admin: DenyAdmin = False,
    allow_expiring: AllowExpiring = None,
    no_other_roles: NoOtherRoles = False,
    settings: Lazy[TenantSettings] = _NO_TENANT_FLAGS,
) -> None:
    """Show who gains and who loses each role and privilege, among all possible users. Needs no server."""
    from rolemapper import api
    from rolemapper.cli.commands.diff import show

    if "-" in old and "-" in files:
        raise CannotRun("--from and -f cannot both read standard input; put one of the two inputs in a file.")
    options = _read_options(files, namespace, connection, exclude, at, operator_namespace, settings, no_other_roles)
    before, after = (api.load_leniently(replace(options, paths=paths), realm or ()) for paths in (old, files))
    with progress("Comparing") as advance:
        result = before.diff(
            after,
            deny_gain=deny_gain or (),
            deny_index=deny_index or (),
            deny_admin=deny_admin,
            allow_expiring=allow_expiring,
            progress=advance,
            on_warning=remark,
        )
    _finish(show(result, output, exit_code=exit_code))


@app.command(epilog="Example: rolemapper who superuser -f examples/")
@with_settings
def who(
    elasticsearch: Lazy[ElasticsearchSettings],
    role: Annotated[
        str | None, typer.Argument(help="A role name, or a glob of role names. Default: every role.")
    ] = None,
    files: FilesOrCluster = None,
    namespace: Namespace = "default",
    connection: Connection = None,
    exclude: Exclude = None,
    output: Annotated[WhoFormat, typer.Option("--output", "-o", help="The format of the result.")] = WhoFormat.TEXT,
    at: At = None,
    operator_namespace: OperatorNamespace = None,
    index: Annotated[
        str | None,
        typer.Option(metavar="PATTERN", help="Instead of a role: show who has a privilege on any matching index."),
    ] = None,
    privilege: Annotated[str | None, typer.Option(help="The index privilege for --index. Default: read.")] = None,
    admin: Annotated[
        bool, typer.Option("--admin", help="Instead of a role: show who can give themselves any privilege.")
    ] = False,
    roles_files: RolesFiles = None,
    no_other_roles: NoOtherRoles = False,
    settings: Lazy[TenantSettings] = _NO_TENANT_FLAGS,
) -> None:
    """Show who can get a role, read an index or become an administrator, with an example user for each way."""
    from rolemapper import api
    from rolemapper.cli.commands import who, who_allowed

    check_who_options(role, index, privilege, admin)
    paths = [*(files or ()), *(roles_files or ())]
    if files:
        config = _load_files(
            _read_options(paths, namespace, connection, exclude, at, operator_namespace, settings, no_other_roles)
        )
    elif index is not None or admin:
        config = _load_privileges(elasticsearch, paths, at, no_other_roles, aliases=not admin, api_keys=True)
    else:
        config = _load_cluster(elasticsearch, at, with_roles=False)
    with progress("Reviewing") as advance:
        if index is None and not admin:
            show = partial(who.show, config.who(role, progress=advance), role)
        else:
            show = partial(who_allowed.show, api.who_is_allowed(config, index, privilege, advance))
    _finish(show(output))


@app.command(epilog="Example: rolemapper grant superuser --username ana --realm saml1 --for 2h --reason INC-42")
def grant(
    roles: Annotated[list[str], typer.Argument(metavar="ROLE", help="The roles to give.")],
    realm: Annotated[
        list[str], typer.Option(metavar="<str>", help="The realm that the users log in through. Can be repeated.")
    ],
    reason: Annotated[str, typer.Option(help="The reason for the grant. It is stored with the mapping.")],
    username: Annotated[
        list[str] | None, typer.Option(metavar="<str>", help="A user who gets the roles. Can be repeated.")
    ] = None,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="<str>", help="A group that gets the roles, instead of --username. Can be repeated."),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="DURATION", help="How long the grant lasts from now, such as 45m, 2h, 1h30m or 7d."
        ),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the grant ends, such as 2030-01-31T17:00:00Z, instead of --for."),
    ] = None,
    end_sessions: Annotated[
        bool | None,
        typer.Option(
            help="Log the users out when the grant ends. Default: yes with --username, no with --group.",
            show_default=False,
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The resource's name. Default: built from the user or group, and the role.")
    ] = None,
    namespace: Annotated[
        str | None,
        typer.Option("--namespace", "-n", callback=check_namespace, help="The namespace to set in the manifest."),
    ] = None,
    connection: Annotated[
        str | None, typer.Option(help="The ElasticsearchConnection to use: NAME, or NAMESPACE/NAME.")
    ] = None,
    output: Annotated[
        ExportFormat, typer.Option("--output", "-o", help="The format of the manifest.")
    ] = ExportFormat.YAML,
    end_api_keys: Annotated[
        bool,
        typer.Option(
            "--end-api-keys", help="When the grant ends, also invalidate the users' API keys that hold its roles."
        ),
    ] = False,
) -> None:
    """Print the manifest of a temporary grant. Names match exactly, never as patterns. Needs no server."""
    from rolemapper.cli.commands.grant import GrantOptions, grant, read_end

    end = read_end(duration, until)
    grant(
        GrantOptions(
            roles,
            username or (),
            group or (),
            realm,
            reason,
            end,
            end_sessions,
            name,
            namespace,
            connection,
            end_api_keys,
        ),
        output,
    )
    _finish(all_is_well=True)


@app.command(epilog="Example: rolemapper revoke --username ana --realm saml1 --yes")
@with_settings
def revoke(
    elasticsearch: Lazy[ElasticsearchSettings],
    username: Annotated[list[str], typer.Option(metavar="<str>", help="The user's exact name.")],
    realm: Annotated[list[str], typer.Option(metavar="<str>", help="The realm that the user logs in through.")],
    yes: Annotated[bool, typer.Option("--yes", help="Invalidate them. Without this, nothing is changed.")] = False,
    keep_api_keys: Annotated[bool, typer.Option("--keep-api-keys", help="Invalidate only the tokens.")] = False,
    output: Output = Format.TEXT,
) -> None:
    """Invalidate one user's tokens and API keys. Without --yes, only list what would end."""
    from rolemapper.cli.commands.revoke import revoke
    from rolemapper.offboarding.leaver import read_login
    from rolemapper.offboarding.revocation import Revocation

    login = read_login(username, realm)
    revocation = Revocation(_connect(elasticsearch, otherwise=""), login, keep_api_keys=keep_api_keys)
    _finish(revoke(revocation, output, confirmed=yes))


@app.command(epilog="Example: rolemapper audit --exit-code --ignore native-admin:rolemapper")
@with_settings
def audit(
    elasticsearch: Lazy[ElasticsearchSettings],
    exit_code: Annotated[
        bool, typer.Option("--exit-code", help="Exit with 1 if there is a finding, or if anything is undecided.")
    ] = False,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Leave out what has a matching name, CODE or CODE:NAME. Can be repeated."),
    ] = None,
    roles_files: RolesFiles = None,
    no_other_roles: NoOtherRoles = False,
    output: Output = Format.TEXT,
) -> None:
    """Report the access in Elasticsearch that no resource accounts for. Writes nothing."""
    from rolemapper.cli.commands.audit import show
    from rolemapper.offboarding.audit import audit

    cluster = _connect(elasticsearch, otherwise="")
    report = audit(cluster, ignore or (), roles_files or (), no_other_roles=no_other_roles)
    _finish(show(report, output, exit_code=exit_code))


@app.command(epilog="Example: rolemapper export -n rolemapper --connection staging --output-dir mappings/")
@with_settings
def export(
    elasticsearch: Lazy[ElasticsearchSettings],
    files: FilesOrCluster = None,
    namespace: Annotated[
        str | None,
        typer.Option("--namespace", "-n", callback=check_namespace, help="The namespace to set in the manifests."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="The name, if the input is a request body without one. Default: the file's name."),
    ] = None,
    realm: RoleFileRealms = None,
    output: Annotated[
        ExportFormat, typer.Option("--output", "-o", help="The format of the manifests.")
    ] = ExportFormat.YAML,
    exclude: Exclude = None,
    connection: Annotated[
        str | None, typer.Option(help="The connection that the manifests go to: default, NAME, or NAMESPACE/NAME.")
    ] = None,
    output_dir: Annotated[
        str | None,
        typer.Option(metavar="FOLDER", help="Write one file for each resource to this folder, instead of printing."),
    ] = None,
    roles: Annotated[
        bool, typer.Option("--roles", help="Export the roles instead of the mappings. Built-in roles are left out.")
    ] = False,
) -> None:
    """Print existing role mappings, or roles, as manifests that adopt them."""
    from rolemapper.cli.commands.export import show
    from rolemapper.inputs.adoption import from_server, read_existing, to_manifests
    from rolemapper.models.names import ROLE, ROLE_MAPPING

    kind = ROLE if roles else ROLE_MAPPING
    if roles and realm:
        raise CannotRun("--realm is for role_mapping.yml, and has no meaning for roles; leave it out.")
    if files:
        found, address = read_existing(files, name, realm or (), exclude or (), remark, kind), None
    else:
        server = _connect(elasticsearch)
        found, address = from_server(server.roles() if roles else server.mappings()), ", ".join(server.urls)
    manifests, complete = to_manifests(found, namespace, connection, address, remark)
    show(manifests, output, address, output_dir, kind)
    _finish(complete)


@app.command(epilog="Example: rolemapper explain -f examples/ --username ana --realm saml1 --group sre")
@with_settings
def explain(
    elasticsearch: Lazy[ElasticsearchSettings],
    user: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A saved response of GET _security/_authenticate, or a users file with one user. Give - for "
            "standard input. The other flags override what the file says.",
        ),
    ] = None,
    username: Annotated[str | None, typer.Option(help="The user's name.")] = None,
    files: FilesOrCluster = None,
    realm: Annotated[str | None, typer.Option(help="The realm that the user logs in through.")] = None,
    dn: Annotated[str | None, typer.Option(help="The user's distinguished name.")] = None,
    group: Annotated[
        list[str] | None, typer.Option(metavar="<str>", help="One of the user's groups. Can be repeated.")
    ] = None,
    metadata: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="An entry of the user's metadata. The value is read as YAML. Can be repeated."
        ),
    ] = None,
    namespace: Namespace = "default",
    connection: Connection = None,
    output: Output = Format.TEXT,
    exclude: Exclude = None,
    at: At = None,
    role: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GLOB",
            help="Show only the mappings that could give a matching role, with their full rules. Can be repeated.",
        ),
    ] = None,
    operator_namespace: OperatorNamespace = None,
    index: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also show what the user may do on this index.")
    ] = None,
    roles_files: RolesFiles = None,
    no_other_roles: NoOtherRoles = False,
    settings: Lazy[TenantSettings] = _NO_TENANT_FLAGS,
) -> None:
    """Show which roles a user gets, and why."""
    from rolemapper import api
    from rolemapper.cli.commands.explain import read_metadata, show
    from rolemapper.inputs.login import read_login

    if user is None and username is None:
        raise CannotRun("No user is given; use --username, or --user with a file.")
    _check_standard_input(files, user)
    facts = {"username": username, "realm": realm, "dn": dn, "groups": group, "metadata": read_metadata(metadata or ())}
    login = read_login(user, facts)
    paths = [*(files or ()), *(roles_files or ())]
    if files:
        config = _load_files(
            _read_options(paths, namespace, connection, exclude, at, operator_namespace, settings, no_other_roles)
        )
    elif index is not None:
        config = _load_privileges(elasticsearch, paths, at, no_other_roles, aliases=True, api_keys=False)
    else:
        config = _load_cluster(elasticsearch, at, with_roles=True)
    _finish(show(api.explain_login(config, login.user, login, role or (), index), output, in_full=bool(role)))


@app.command("test", epilog="Example: rolemapper test -f mappings/ --users users.yaml")
@with_settings
def check_users(
    files: Files,
    users: Annotated[
        str,
        typer.Option(metavar="FILE", help="A file of users, each with `roles` or `never`, and of guarantees to prove."),
    ],
    namespace: Namespace = "default",
    connection: Connection = None,
    output: Output = Format.TEXT,
    exclude: Exclude = None,
    ignore_warnings: Ignored = None,
    at: At = None,
    operator_namespace: OperatorNamespace = None,
    no_other_roles: NoOtherRoles = False,
    settings: Lazy[TenantSettings] = _NO_TENANT_FLAGS,
) -> None:
    """Check that users get the roles you expect, and no others. Needs no server."""
    from rolemapper.cli.commands.expect import show

    _check_standard_input(files, users)
    ignored = read_codes(ignore_warnings or ())
    config = _load_files(
        _read_options(files, namespace, connection, exclude, at, operator_namespace, settings, no_other_roles)
    )
    _finish(show(config.test(users, ignore_warnings=ignored), output))


def _check_standard_input(files: list[str] | None, users: str | None) -> None:
    if users == "-" and "-" in (files or ()):
        raise CannotRun("The mappings and the users cannot both come from standard input; put one of them in a file.")


def _read_options(
    files: list[str],
    namespace: str,
    connection: str | None,
    exclude: list[str] | None,
    at: str | None,
    operator_namespace: str | None,
    settings: Lazy[TenantSettings],
    no_other_roles: bool,
) -> "ReadOptions":
    from rolemapper.analysis.forecast.topology import OperatorConfig
    from rolemapper.inputs.scope import ReadOptions

    if operator_namespace is None and settings.flags.get("tenants") is not None:
        raise CannotRun("--tenants needs --operator-namespace, since the operator's own namespace may grant anything.")
    operator = OperatorConfig(operator_namespace, settings.load().tenants) if operator_namespace else OperatorConfig()
    return ReadOptions(files, namespace, connection, exclude or (), at, operator, no_other_roles)


def _load_files(options: "ReadOptions") -> "Config":
    from rolemapper import api

    config = api.load_leniently(options)
    remark_all(config.skipped)
    remark_all(config.notes)
    return config


def _load_cluster(elasticsearch: Lazy[ElasticsearchSettings], at: str | None, *, with_roles: bool) -> "Config":
    from rolemapper import api

    read_at(at)  # A malformed time is reported before any server is asked.
    config = api.load_cluster(_connect(elasticsearch), at, remark, with_roles=with_roles)
    remark_all(config.notes)
    return config


def _load_privileges(
    elasticsearch: Lazy[ElasticsearchSettings],
    roles_files: list[str],
    at: str | None,
    no_other_roles: bool,
    **parts: bool,
) -> "Config":
    from rolemapper import api
    from rolemapper.inputs.scope import ReadOptions

    read_at(at)
    options = ReadOptions(roles_files, at=at, no_other_roles=no_other_roles)
    config = api.load_cluster_for_privileges(_connect(elasticsearch), options, **parts)
    remark_all(config.notes)
    return config


def _connect(elasticsearch: Lazy[ElasticsearchSettings], otherwise: str = ", or give files with -f") -> "LiveCluster":
    from rolemapper.inputs.live import LiveCluster

    cluster = LiveCluster(elasticsearch.load(), otherwise)
    remark_all(cluster.warnings)
    return cluster


def _finish(all_is_well: bool) -> None:
    sys.stdout.flush()  # Typer handles a closed pipe quietly here, but not at exit.
    raise typer.Exit(0 if all_is_well else 1)
