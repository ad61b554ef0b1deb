class CannotRun(Exception):
    """Ends the command with exit status 2. Each line names a place, a cause and a fix."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*lines)
        self.lines = lines
