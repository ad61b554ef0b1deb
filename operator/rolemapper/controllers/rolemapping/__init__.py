"""Reconciles one RoleMapping. Start at `reconciler`."""
