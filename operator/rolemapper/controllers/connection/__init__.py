"""Sweeps one connection. Start at `sweep`."""
