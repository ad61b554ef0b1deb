"""The commands and their options. Exit status: 0 all is well, 1 a finding, 2 it could not run."""

import logging
import os
import sys
from typing import Annotated

import typer

from rolemapper import __version__
from rolemapper.cli.flags import Lazy, with_settings
from rolemapper.models.jsontext import printable
from rolemapper.models.reasons import Failure
from rolemapper.settings import ElasticsearchSettings, OperatorSettings, SettingsError

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would show local variables, and so credentials.
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rolemapper {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Manage Elasticsearch role mappings as Kubernetes resources."""


@app.command(epilog="Example: ELASTICSEARCH_API_KEY=... rolemapper run --elasticsearch-url https://localhost:9200")
@with_settings
def run(settings: Lazy[OperatorSettings], elasticsearch: Lazy[ElasticsearchSettings]) -> None:
    """Run the operator, in a pod or on the current kubeconfig."""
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


def main() -> None:
    try:
        app()
    except (SettingsError, Failure) as error:
        print(f"rolemapper: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
