"""A Kubernetes operator for Elasticsearch role mappings."""

import sys

from rolemapper.moved import OldModules

__version__ = "0.1.0"

sys.meta_path.append(OldModules())
