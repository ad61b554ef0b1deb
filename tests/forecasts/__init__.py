"""Checks `diff` and `test` against real logins, after the real operator has applied random changes."""
