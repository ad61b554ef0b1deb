"""A small client for Elasticsearch's role-mapping API. It treats the server's address as untrusted input."""
