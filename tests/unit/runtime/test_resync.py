"""The resync, with the real timings on a fake clock."""

from itertools import count
from unittest import mock

import pytest

from rolemapper.kube.api import ApiError
from rolemapper.kube.cache import ResourceCache
from rolemapper.models.names import ROLE_MAPPING, Key
from rolemapper.models.resource import Revision, RoleMappingResource
from rolemapper.runtime.informer.resync import MissedChange, Resync
from rolemapper.runtime.informer.watch import Watch
from rolemapper.telemetry.metrics import KindMetrics, ProcessMetrics
from tests.unit.clock import FakeClock

READERS = Key("a", "readers")


class Cluster:
    """An API server with the namespaces a and b, and a resync of it. No watch tells the cache of any change."""

    def __init__(self):
        self.clock, self.stored, self.errors, self.calls, self._versions = FakeClock(), {}, {}, [], count(1)
        self.on_change, self.on_reach_change = mock.Mock(), mock.Mock()
        self.cache = ResourceCache(RoleMappingResource, self.on_change, self.clock)
        metrics = KindMetrics(ProcessMetrics(), RoleMappingResource, self.cache.all)
        self.resync = Resync(self, [self.cache], ["a", "b"], metrics, 3600, self.on_reach_change, self.clock)

    def apply(self, key):
        version = next(self._versions)
        metadata = {**key._asdict(), "uid": key.name, "resourceVersion": str(version), "generation": version}
        self.stored[key] = {"metadata": metadata, "spec": {}}
        return RoleMappingResource.from_body(self.stored[key])

    def next_round(self):
        """Waits for the rounds that are due next, and returns what they report."""
        self.calls.clear()
        self.resync.wait()
        return list(self.resync.run_due())

    def pause(self):
        """Returns how long the resync waits before its next round, and runs that round."""
        began = self.clock.monotonic()
        self.next_round()
        return self.clock.monotonic() - began

    def _list(self, call, namespace):
        self.calls.append((call, namespace))
        if namespace in self.errors:
            raise self.errors[namespace]
        return {key: body for key, body in self.stored.items() if key.namespace == namespace}

    def bodies(self, kind, namespace):
        return self._list("list", namespace).values()

    def revisions(self, kind, namespace):
        for key, body in self._list("list metadata", namespace).items():
            yield key, Revision(*(body["metadata"][name] for name in ("uid", "resourceVersion", "generation"))), False

    def body(self, kind, key):
        self.calls.append(("get", key))
        return self.stored.get(key)


@pytest.fixture
def cluster():
    """The cache has just been filled, with one resource."""
    cluster = Cluster()
    cluster.apply(READERS)
    assert cluster.next_round() == []
    assert cluster.resync.synced.is_set()
    cluster.on_change.reset_mock()
    return cluster


def test_at_rest_it_lists_only_metadata_every_thirty_seconds(cluster):
    assert cluster.pause() == 30
    assert cluster.calls == [("list metadata", "a"), ("list metadata", "b")]
    cluster.on_change.assert_not_called()


def test_a_missed_change_is_read_and_reported(cluster):
    old, new, began = cluster.cache.get(READERS), cluster.apply(READERS), cluster.clock.monotonic() + 30
    assert cluster.next_round() == [MissedChange(ROLE_MAPPING, "a", began)]
    cluster.on_change.assert_called_once_with(old, new)


def test_a_missed_delete_is_applied_and_reported(cluster):
    old = cluster.cache.get(READERS)
    del cluster.stored[READERS]
    assert len(cluster.next_round()) == 1
    cluster.on_change.assert_called_once_with(old, None)


def test_a_change_that_the_watch_delivers_during_the_grace_is_neither_read_nor_reported(cluster):
    new = cluster.apply(READERS)
    cluster.clock.sleep = lambda seconds: cluster.cache.observe(new)
    assert cluster.next_round() == []
    assert ("get", READERS) not in cluster.calls


def test_a_known_gap_is_closed_at_once_and_not_reported(cluster):
    new, began = cluster.apply(READERS), cluster.clock.monotonic()
    cluster.resync.request()
    assert cluster.next_round() == []
    assert cluster.cache.get(READERS) == new
    assert cluster.clock.monotonic() - began < 1


def test_a_change_during_an_outage_is_applied_and_not_reported(cluster):
    cluster.errors["a"] = ApiError(503, "unavailable")
    cluster.next_round()
    new = cluster.apply(READERS)
    cluster.errors.clear()
    assert cluster.next_round() == []
    assert cluster.cache.get(READERS) == new


def test_many_changes_are_read_by_one_listing(cluster):
    for index in range(101):
        cluster.apply(Key("a", f"m{index}"))
    cluster.next_round()
    assert cluster.calls == [("list metadata", "a"), ("list", "a"), ("list metadata", "b")]
    assert len(cluster.cache.all()) == 102


@pytest.mark.parametrize(("status", "pause"), [(403, 10), (404, 10), (503, 1), (0, 1)])
def test_the_pause_after_a_refusal_is_longer_than_after_an_outage(cluster, status, pause):
    cluster.errors["a"] = ApiError(status, "no")
    cluster.next_round()
    assert cluster.pause() == pause
    assert cluster.calls == [("list metadata", "a")]


def test_a_refused_namespace_is_out_of_reach_and_keeps_its_resources_until_it_returns(cluster):
    cluster.errors["a"] = ApiError(403, "no")
    for _ in range(2):
        cluster.next_round()
    assert not cluster.cache.reaches("a")
    assert cluster.cache.reaches("b")
    assert cluster.cache.get(READERS)
    assert cluster.on_reach_change.call_count == 1
    cluster.errors.clear()
    cluster.next_round()
    assert cluster.cache.reaches("a")
    assert cluster.on_reach_change.call_count == 2


@pytest.mark.parametrize(("failing", "error"), [("a", None), ("ab", "no")])
def test_it_has_an_error_only_while_no_namespace_can_be_listed(cluster, failing, error):
    cluster.errors = dict.fromkeys(failing, ApiError(503, "no"))
    cluster.next_round()
    assert cluster.resync.error == error


def test_a_namespace_that_fails_from_the_start_holds_up_the_others_for_five_tries():
    cluster = Cluster()
    cluster.errors["b"] = ApiError(503, "unavailable")
    for _ in range(5):
        assert not cluster.resync.synced.is_set()
        cluster.next_round()
    assert cluster.resync.synced.is_set()


@pytest.mark.parametrize(
    ("delivered_in", "error"),
    [("a", None), ("b", "the watch did not deliver a change to the RoleMappings")],
    ids=["slow", "deaf"],
)
def test_a_watch_that_misses_a_change_is_abandoned_unless_it_is_still_delivering(cluster, delivered_in, error):
    watch = Watch(mock.Mock(), [cluster.cache], ["a", "b"], mock.Mock(), mock.Mock(), cluster.clock)
    watch._delivered(ROLE_MAPPING, READERS)
    cluster.apply(READERS)
    [missed] = cluster.next_round()
    watch._delivered(ROLE_MAPPING, Key(delivered_in, "another"))
    watch.missed(*missed)
    assert watch._error(mock.Mock(done=lambda: False)) == error


@pytest.mark.parametrize(("seconds", "error"), [(45, None), (46, "the watch has received nothing for too long")])
def test_a_watch_that_makes_no_request_is_abandoned(seconds, error):
    watch = Watch(mock.Mock(), [], [], mock.Mock(), mock.Mock(), clock := FakeClock())
    clock.advance(seconds)
    assert watch._error(mock.Mock(done=lambda: False)) == error
