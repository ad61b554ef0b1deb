"""The options that several commands share, as types for their parameters."""

from typing import Annotated

import typer

from rolemapper.cli.output import Format
from rolemapper.inputs.options import check_namespace

FILES_HELP = (
    "Manifests, or mappings and roles in another input format. Give a file, a folder, or - for standard input. Can "
    "be repeated."
)

Files = Annotated[list[str], typer.Option("--file", "-f", metavar="PATH", help=FILES_HELP)]
FilesOrCluster = Annotated[
    list[str] | None,
    typer.Option("--file", "-f", metavar="PATH", help=f"Read these files instead of Elasticsearch. {FILES_HELP}"),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Skip the files and folders whose name or path matches. Can be repeated."),
]
Ignored = Annotated[
    list[str] | None, typer.Option(metavar="CODES", help="The codes of the warnings to ignore, separated by commas.")
]
DenyGain = Annotated[
    list[str] | None,
    typer.Option(
        metavar="GLOB", help="Exit with 1 unless it is proved that nobody gains a matching role. Can be repeated."
    ),
]
DenyIndex = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATTERN",
        help="Exit with 1 unless it is proved that nobody gains a privilege on a matching index. Can be repeated.",
    ),
]
DenyAdmin = Annotated[
    bool, typer.Option("--deny-admin", help="Exit with 1 unless it is proved that nobody becomes an administrator.")
]
AllowExpiring = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION", help="Let a gain that ends within this time, such as 8h, pass the --deny options."
    ),
]
RolesFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--roles-file", metavar="PATH", help="The server's roles.yml, which its API does not list. Can be repeated."
    ),
]
NoOtherRoles = Annotated[
    bool,
    typer.Option(
        "--no-other-roles", help="Assume that a role with no known definition does not exist, and so allows nothing."
    ),
]
At = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Evaluate the mappings at this time, such as 2030-01-31T17:00:00Z. Default: now."
    ),
]
Output = Annotated[Format, typer.Option("--output", "-o", help="The format of the result.")]
Namespace = Annotated[
    str,
    typer.Option("--namespace", "-n", callback=check_namespace, help="The namespace of manifests that do not set one."),
]
Connection = Annotated[
    str | None,
    typer.Option(help="The connection to check, if the manifests use several: default, or NAMESPACE/NAME."),
]
RoleFileRealms = Annotated[
    list[str] | None,
    typer.Option(metavar="<str>", help="A realm that reads the role_mapping.yml in the input. Can be repeated."),
]
OperatorNamespace = Annotated[
    str | None,
    typer.Option(
        help="The namespace that the operator runs in. It is needed to check the default connection's tenants."
    ),
]
