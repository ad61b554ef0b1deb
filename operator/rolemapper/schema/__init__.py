"""Generates the CRDs and the editors' JSON Schema from the models."""
