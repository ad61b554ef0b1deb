"""The entry point of the `rolemapper` command. It imports nothing slow until `main` is called."""

import gc
import io
import sys

from rolemapper import moved

moved.serve_old_names(__name__)


def main() -> None:
    """Runs the command that `sys.argv` names, and exits with its status."""
    from rolemapper.cli.app import app
    from rolemapper.cli.errors import CannotRun
    from rolemapper.cli.output import remark
    from rolemapper.models.problems import Invalid
    from rolemapper.models.reasons import Failure
    from rolemapper.settings import SettingsError

    gc.freeze()  # Collecting the modules at exit would be a fifth of a short command's time.
    gc.set_threshold(50_000)  # What a command reads, it keeps.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app()
    except (CannotRun, SettingsError, Failure, Invalid) as error:
        for line in error.lines if isinstance(error, CannotRun) else [str(error)]:
            remark(f"rolemapper: {line}")
        sys.exit(2)
