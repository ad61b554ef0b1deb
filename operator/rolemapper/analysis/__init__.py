"""Proves statements about all possible users, or finds a user who disproves them. See docs/concepts/proofs.md."""
