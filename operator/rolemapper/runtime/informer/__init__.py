"""Keeps the caches in step with the API server. All use of kopf is here."""
