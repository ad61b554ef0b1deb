"""Makes Elasticsearch hold what the resources say. Start reading at reconciler.py, then sweep.py."""
