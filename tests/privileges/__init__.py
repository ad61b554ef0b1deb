"""Checks what the commands say about privileges against a real Elasticsearch."""
