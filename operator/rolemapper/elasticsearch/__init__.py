"""A narrow client for Elasticsearch's role-mapping API, which treats the address as somebody's input."""
