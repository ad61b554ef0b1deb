"""The client's calls for API keys, against real keys."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rolemapper.elasticsearch import api_keys, endpoint
from rolemapper.elasticsearch.client import Client
from rolemapper.models.reasons import Failure
from rolemapper.settings import ElasticsearchSettings
from tests.lab.processes import eventually


def keys_of(scene, before_write=lambda: None, **variables):
    environment = {name: str(value) for name, value in (scene.connection_variables() | variables).items()}
    return Client(endpoint.from_settings(ElasticsearchSettings.load(environment, {})), before_write).api_keys


def test_every_active_key_is_listed_once_and_only_the_given_ones_are_invalidated(scene, elasticsearch, monkeypatch):
    role = {"cluster": ["manage_own_api_key"]}
    elasticsearch.json("PUT", "/_security/role/key-maker", role)
    scene.by_hand(roles=["key-maker"], rules={"field": {"username": "*"}})
    with ThreadPoolExecutor(8) as pool:  # Some of them may share a millisecond.
        made = {key["id"]: key for key in pool.map(lambda _: elasticsearch.new_api_key("pager"), range(8))}
    others = [elasticsearch.new_api_key("Pager"), elasticsearch.new_api_key("pager", "ldap1")]
    expired = elasticsearch.new_api_key("pager", key={"expiration": "1ms"})
    eventually(lambda: not elasticsearch.accepts_api_key(expired))
    monkeypatch.setattr(api_keys, "PAGE_SIZE", 3)
    writes = []
    client = keys_of(scene, lambda: writes.append(1))

    listed = list(client.active(username="pager", realm="saml1"))
    assert sorted(key.id for key in listed) == sorted(made)
    assert {(key.realm_type, *key.limited_by) for key in listed} == {("jwt", "key-maker")}
    assert not client.invalidate([])
    assert not writes

    assert sorted(client.invalidate([*made, "no-such-key"])) == sorted(made)
    assert len(writes) == 3
    assert not client.invalidate(made)
    assert not list(client.active(username="pager", realm="saml1"))
    assert not any(map(elasticsearch.accepts_api_key, made.values()))
    assert all(map(elasticsearch.accepts_api_key, others))

    elasticsearch.json("PUT", "/_security/role/reader", {"cluster": ["read_security"]})
    with elasticsearch.native_user("reader", "reader") as login:
        reader = keys_of(scene, **login)
        assert [key.id for key in reader.active(username="Pager")] == [others[0]["id"]]
        with pytest.raises(Failure, match="refused to invalidate API keys"):
            reader.invalidate([others[0]["id"]])
    client.invalidate(key["id"] for key in others)

    with elasticsearch.native_user("own-keys", "key-maker") as login, pytest.raises(Failure, match="other users'"):
        list(keys_of(scene, **login).active())
