"""Keeps the import paths, calls and attributes of earlier releases working, with no warning.

The rest of the package knows nothing of old names. `tables/` lists them, and an import hook adds them to each module
as it is loaded. A function that has no successor lives on in a module of this package, and a table points to it.
"""

import sys

from rolemapper._compat.finder import Finder


def install() -> None:
    """Installs the import hook."""
    sys.meta_path.insert(0, Finder())
