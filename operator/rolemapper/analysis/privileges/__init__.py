"""Statements about what roles allow. docs/concepts/privileges.md has the rules."""
