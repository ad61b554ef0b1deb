"""The errors that stop a command, or a call of the Python API."""


class RolemapperError(Exception):
    """The base of the errors that the Python API raises. Each of its `lines` names a place, a cause and a fix."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*lines)
        self.lines = lines

    def __str__(self) -> str:
        return "\n".join(self.lines)


class CannotRun(RolemapperError):
    """An input or an option cannot be used. It ends a command with exit status 2."""
