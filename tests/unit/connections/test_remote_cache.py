import pytest

from rolemapper.clock import Clock
from rolemapper.connections.backoff import LONGEST_SECONDS, Backoff, pause_after
from rolemapper.connections.remote_cache import CacheMiss, RemoteCache
from rolemapper.models.mapping import StoredMapping

OLD, NEW = StoredMapping("old"), StoredMapping("new")


@pytest.fixture
def cache():
    cache = RemoteCache()
    cache.record_read({"m": OLD}, began=0)
    return cache


def test_a_read_that_began_before_a_write_was_visible_does_not_undo_it(cache):
    cache.record_write("m", NEW, now=10, visible_at=12)
    assert cache.record_read({"m": OLD}, began=11) == []
    assert cache.get("m") == NEW
    assert cache.record_read({"m": OLD}, began=13) == ["m"]
    assert cache.get("m") == OLD


def test_after_a_failed_write_only_a_later_read_counts(cache):
    cache.mark_dirty("m", until=10)
    cache.record_read({"m": OLD}, began=9)
    with pytest.raises(CacheMiss):
        cache.get("m")
    cache.record_read({"m": NEW}, began=11, names=["m"])
    assert cache.get("m") == NEW


def test_reading_one_name_freshens_only_that_name(cache):
    cache.record_read({}, began=10, names=["absent"])
    assert cache.get("absent", since=10) is None
    with pytest.raises(CacheMiss):
        cache.get("m", since=10)


def test_a_read_that_contradicts_a_write_which_is_not_visible_yet_is_no_fresh_knowledge(cache):
    cache.record_write("m", None, now=10, visible_at=12)
    cache.record_read({"m": NEW}, began=11)
    assert cache.knows("m", since=11) is False
    assert cache.knows("other", since=11) is True
    cache.record_read({}, began=11.5, names=["m"])
    assert cache.get("m", since=11.5) is None


def test_a_slow_listing_does_not_undo_a_read_that_began_after_it(cache):
    cache.record_read({"m": NEW}, began=11, names=["m"])
    assert cache.record_read({"m": OLD}, began=10) == []
    assert cache.get("m", since=11) == NEW


def test_with_no_listing_only_the_names_that_were_read_are_known():
    cache = RemoteCache()
    assert cache.record_read({"m": OLD}, began=1, names=["m"]) == []
    assert cache.get("m") == OLD
    assert cache.has_seen("other") is False


def test_the_back_off_grows_to_its_limit_with_jitter():
    backoff = Backoff(Clock())
    pauses = [backoff.next_attempt(1e9) - 1e9 for _ in range(12)]
    assert pauses[0] < pauses[2] < pauses[4]
    assert all(LONGEST_SECONDS / 2 <= pause <= LONGEST_SECONDS for pause in pauses[4:])
    assert len(set(pauses)) == 12


def test_a_request_that_fails_by_itself_backs_off_with_jitter_too():
    assert pause_after(0) <= 1 < pause_after(3) < pause_after(3600) <= LONGEST_SECONDS
    assert len({pause_after(3600) for _ in range(5)}) == 5
