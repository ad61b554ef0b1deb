"""What remains of `rolemapper.moved`, whose work the import hook now does for every module."""

from rolemapper._compat.finder import Finder as OldModules
from rolemapper._compat.tables import MOVED

__all__ = ["MOVED", "OldModules", "serve_old_names"]


def serve_old_names(module_name: str) -> None:
    """Does nothing, because a module no longer has to ask for its old names."""
