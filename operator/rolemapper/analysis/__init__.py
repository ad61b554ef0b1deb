"""Statements about all possible users, each with a user as its evidence. docs/proofs.md says how they are made."""
