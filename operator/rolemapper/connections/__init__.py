"""A live Elasticsearch, and what we know of it."""
