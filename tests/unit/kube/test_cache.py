import pytest

from rolemapper.kube.api import Stale
from rolemapper.kube.cache import ResourceCache
from rolemapper.models.resource import RoleMappingResource


def at(version, name="m"):
    metadata = {"namespace": "a", "name": "r", "uid": "u", "resourceVersion": str(version), "generation": 1}
    return RoleMappingResource.from_body({"metadata": metadata, "spec": {"name": name}})


@pytest.fixture
def cache():
    news = []
    cache = ResourceCache(RoleMappingResource, lambda _, new: news.append(new and new.version))
    cache.observe(at(9))
    news.clear()
    cache.news = news
    return cache


def test_a_late_event_is_ignored_but_a_listing_is_believed(cache):
    cache.observe(at(10, "new"))
    cache.observe(at(9))
    assert cache.concerning("new") == [at(10, "new")]
    assert cache.concerning("m") == []
    cache.correct(at(3).key, cache.get(at(3).key), at(3))
    assert cache.news == ["10", "3"]


@pytest.mark.parametrize(("watched", "news"), [([], []), ([10], []), ([10, 11], ["11"])])
def test_our_own_write_is_no_news_but_what_follows_it_is(cache, watched, news):
    def patch(_):
        for version in watched:
            cache.observe(at(version))
        return at(10)

    cache.write(at(9), patch)
    assert cache.news == news
    assert cache.all() == [at(max([10, *watched]))]


def test_the_change_that_beat_our_write_is_news(cache):
    def patch(_):
        cache.observe(at(10))
        raise Stale(409, "")

    with pytest.raises(Stale):
        cache.write(at(9), patch)
    assert cache.news == ["10"]


def test_neither_an_answer_nor_a_slow_read_brings_back_what_the_watch_has_moved_past(cache):
    cache.reread(at(9).key, lambda *_: (cache.observe(at(11)), at(10))[1])
    assert cache.all() == [at(11)]
    cache.write(at(11), lambda item: (cache.forget(item.key, item.uid), at(12))[1])
    assert cache.all() == []
