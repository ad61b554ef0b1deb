"""Runs the `rolemapper` command, for `python -m rolemapper`."""

from rolemapper.cli.main import main

main()
