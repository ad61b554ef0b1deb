"""The old names of the commands."""

MOVED: dict[str, str] = {
    "cli.ends:Ends": "cli.ends:Expirations",
    "cli.errors": "inputs.errors",
    "cli.main": "cli.app",
}
MEMBERS: dict[str, dict[str, str]] = {}
PARAMETERS: dict[str, dict[str, str]] = {}
