"""A Kubernetes operator for Elasticsearch role mappings. `rolemapper.api` is its Python API."""

from rolemapper import _compat

__version__ = "0.1.0"

_compat.install()
