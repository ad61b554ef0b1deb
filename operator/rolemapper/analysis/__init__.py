"""Proves statements about all possible users, or finds a user who disproves them. docs/proofs.md explains how."""
