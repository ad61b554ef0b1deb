import pytest

from rolemapper.kinds.rolemapping.warnings import _read_where, _where


@pytest.mark.parametrize("names", [["default"], ["a/b"], ["a/b.c", "a/d"], [f"a/{index}" for index in range(5)]])
def test_the_connections_in_a_stored_warning_can_be_read_back(names):
    assert _read_where(f"{_where(names)}; create it. That is harmless.") == names


def test_a_warning_that_names_only_some_connections_says_nothing_of_the_others():
    assert _read_where(f"{_where([f'a/{index}' for index in range(6)])}; create it.") is None
