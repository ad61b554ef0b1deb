"""Makes Elasticsearch hold what the resources say. One folder for each kind."""
