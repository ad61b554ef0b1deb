import dataclasses
import threading
from unittest import mock

import pytest

from rolemapper.clock import Clock, Timings
from rolemapper.connections import connection as module
from rolemapper.connections.connection import Configuration, Connection
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.kube.objects import SecretUnavailable
from rolemapper.models.reasons import Failure, Reason
from rolemapper.policy.tenancy import Tenancy


def test_a_new_term_does_not_put_the_old_tenants_back(monkeypatch):
    old, new = (Configuration(Tenancy("logs", "home", tenants), mock.Mock()) for tenants in (None, []))
    connection = Connection(old, mock.Mock(), mock.Mock(), mock.Mock(), Clock(), Timings())
    edit = threading.Thread(target=connection.configure, args=[new])

    def copy_while_it_is_edited(configuration):
        edit.start()
        edit.join(0.2)  # It cannot end if the copy is made under the lock.
        return dataclasses.replace(configuration)

    monkeypatch.setattr(module, "replace", copy_while_it_is_edited)
    connection.invalidate()
    edit.join()
    assert connection.tenancy.tenants == []


@pytest.mark.parametrize("was_deleted", [False, True])
def test_an_unreadable_secret_promises_the_last_credentials_only_if_they_may_still_grant(was_deleted):
    urls = ("https://127.0.0.1:9200",)
    load = mock.Mock(return_value=Endpoint(urls))
    configuration = Configuration(Tenancy("logs", "home", None), load, urls=urls)
    connection = Connection(
        configuration, lambda at: mock.Mock(endpoint=at), mock.Mock(), mock.Mock(), Clock(), Timings()
    )
    connection.load(configuration)

    deleted = [Failure(Reason.SECRET_NOT_READY, "Secret login does not exist.")] if was_deleted else []
    for error in [*deleted, SecretUnavailable("Secret login cannot be read.")]:
        load.side_effect = error
        with pytest.raises(Failure):
            connection.load(configuration)

    if was_deleted:
        assert "last credentials" not in connection.error.message
        with pytest.raises(Failure, match="not ready"):
            connection.check_usable()
    else:
        assert "last credentials" in connection.error.message
        connection.check_usable()
