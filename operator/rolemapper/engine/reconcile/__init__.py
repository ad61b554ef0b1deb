"""Reconciles one resource: it writes the wanted targets, leaves the others, and builds the status."""
