"""Reconciles a resource of any kind, and sweeps a connection. `kind.py` says what a kind must provide."""
