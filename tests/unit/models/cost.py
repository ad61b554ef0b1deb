"""Limits on what a piece of code may cost, in measures that do not depend on the machine's speed."""

import sys
import tracemalloc
from contextlib import contextmanager

import pytest

MIB = 2**20


@contextmanager
def calls_at_most(limit):
    """Fails as soon as the code has made more calls than this, so that a fault does not hold up the tests."""
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        calls += event in ("call", "c_call")
        if calls > limit:
            pytest.fail(f"more than {limit:,} calls were made", pytrace=False)

    previous = sys.getprofile()
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(previous)


@contextmanager
def memory_at_most(limit):
    """Fails if the code ever held more bytes than this."""
    tracemalloc.start()
    try:
        yield
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= limit
