"""Holds every commit to what each release has promised. See docs/development.md."""
