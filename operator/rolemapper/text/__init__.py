"""Helpers for text: JSON, globs, unusual characters and variables that were not filled in."""
