"""A Kubernetes operator for Elasticsearch role mappings."""

__version__ = "0.1.0"
