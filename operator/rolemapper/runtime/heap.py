"""Settings that keep a long-lived process with many threads small, and its garbage cheap to collect."""

import ctypes
import gc
import platform

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_BYTES_BETWEEN_COLLECTIONS = 16 * 2**20

_uncollected = 0


def tune_gc() -> None:
    """Tunes the garbage collector and malloc. Call it after the imports, and before any thread starts."""
    gc.freeze()  # The modules never become garbage, so no collection need walk them again.
    gc.set_threshold(20_000)  # At the default, a listing's short-lived objects set off collections of the whole cache.
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        # Only one thread runs Python at a time, so an arena for each would only waste freed memory.
        libc.mallopt(_M_ARENA_MAX, 1)
        # Left to itself, this threshold rises after the first large listing, and later ones are never given back.
        libc.mallopt(_M_MMAP_THRESHOLD, 128 * 1024)


def handled(size: int) -> None:
    """Counts processed bytes, and collects garbage every so often. Python counts only objects, however large."""
    global _uncollected
    _uncollected += size
    if _uncollected > _BYTES_BETWEEN_COLLECTIONS:
        _uncollected = 0
        gc.collect()
