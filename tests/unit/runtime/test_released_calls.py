"""The informer and the webhook still take the calls, and the assigned callbacks, of earlier releases."""

from unittest import mock

import pytest

from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.models.names import ROLE_MAPPING
from rolemapper.models.resource import ConnectionResource, RoleMappingResource
from tests.unit.runtime.test_resync import READERS, Cluster


class Stop(Exception):
    pass


def test_a_resync_runs_with_assigned_callbacks():
    cluster = Cluster()
    cluster.next_round()
    new = cluster.apply(READERS)
    cluster.cache.on_change = on_change = mock.Mock()
    cluster.resync.on_miss = on_miss = mock.Mock(side_effect=Stop)
    with pytest.raises(Stop):
        cluster.resync.run()
    on_miss.assert_called_once_with(ROLE_MAPPING, "a", mock.ANY)
    on_change.assert_called_once_with(None, new)


def test_a_watch_takes_two_caches_and_assigned_callbacks():
    from rolemapper.runtime.watch import Watch

    watch = Watch(mock.Mock(), ResourceCache(RoleMappingResource), Cache(ConnectionResource), namespaces=())
    watch.on_restart = mock.Mock(side_effect=Stop)
    with mock.patch.object(watch, "_run_once"), pytest.raises(Stop):
        watch.run()


def test_a_webhook_that_is_given_no_kinds_serves_the_released_ones():
    from rolemapper.runtime.webhook import Webhook

    with Webhook(("127.0.0.1", 0), mock.Mock(), mock.Mock(), mock.Mock()) as webhook:
        assert list(webhook.types) == ["/rolemappings", "/elasticsearchconnections"]
