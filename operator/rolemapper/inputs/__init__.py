"""Reads files as people save them, and remembers the line of everything in them."""
