"""The entry point of the `rolemapper` command. It imports nothing slow until `main` is called."""

import gc
import io
import os
import signal
import sys


def _prepare_for_sigterm() -> None:
    """Makes SIGTERM end `run` at once, until the operator installs its own handler.

    A container's first process ignores SIGTERM while it has no handler. A terminating pod would then go on to take the
    Lease, and be killed while it holds it.
    """
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    if command == "run":
        # There is nothing to undo yet, and the code that is interrupted could swallow a SystemExit.
        signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    if sys.platform != "win32":  # The image starts Python with SIGTERM blocked, which keeps an earlier one pending.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})


def main() -> None:
    """Runs the command that `sys.argv` names, and exits with its status."""
    _prepare_for_sigterm()

    from rolemapper.cli.app import app
    from rolemapper.cli.output import remark
    from rolemapper.inputs.errors import RolemapperError
    from rolemapper.models.problems import Invalid
    from rolemapper.models.reasons import Failure
    from rolemapper.settings import SettingsError

    gc.freeze()  # Collecting the modules at exit would be a fifth of a short command's time.
    gc.set_threshold(50_000)  # A command keeps what it reads, so frequent collections would free little.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app()
    except (RolemapperError, SettingsError, Failure, Invalid) as error:
        for line in error.lines if isinstance(error, RolemapperError) else [str(error)]:
            remark(f"rolemapper: {line}")
        sys.exit(2)
