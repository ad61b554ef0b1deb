import dataclasses
import threading
from unittest import mock

from rolemapper.clock import Clock, Timings
from rolemapper.connections import connection as module
from rolemapper.connections.connection import Configuration, Connection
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
