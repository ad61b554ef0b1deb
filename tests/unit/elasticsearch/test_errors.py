"""Responses that the lab cannot give. Their shapes are from each product's source or manual."""

import json

import pytest

from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Outage, Response, from_api_keys
from rolemapper.models.reasons import Failure
from tests.lab.certificates import Certificates
from tests.lab.proxy import GENUINE, Proxy

NO_HANDLER = {"error": "no handler found for uri [/_security/user/_has_privileges] and method [POST]"}
NO_INDEX = {"error": {"type": "invalid_index_name_exception", "reason": "Invalid index name [_security], must not"}}
NOT_ENABLED = {"error": {"type": "exception", "reason": "Security must be explicitly enabled when using a [basic]"}}


@pytest.mark.parametrize(
    ("status", "body", "headers", "words"),
    [
        (401, "Unauthorized", {"WWW-Authenticate": 'Basic realm="OpenSearch Security"'}, "is OpenSearch"),
        (400, NO_HANDLER, {"X-OpenSearch-Version": "OpenSearch/3.0.0 (opensearch)"}, "is OpenSearch"),
        (400, NO_HANDLER, {}, "Otherwise it is OpenSearch"),
        (400, NO_INDEX, {}, "Otherwise it is OpenSearch"),
        (403, {"ok": False, "message": "Forbidden"}, {}, "traffic filter"),
        (403, {"ok": False, "message": "Forbidden due to traffic filtering. Please see"}, {}, "traffic filter"),
        (403, {"message": "Forbidden"}, {}, "the response is not from Elasticsearch"),
        (500, NOT_ENABLED, GENUINE, "set xpack.security.enabled to true"),
        (400, NO_INDEX, GENUINE, "set xpack.security.enabled to true"),
    ],
)
def test_each_obstacle_has_its_own_cause_and_stops_the_whole_connection(tmp_path, status, body, headers, words):
    server = Proxy(None, Certificates(tmp_path), tls=False)
    server.fault = lambda call: call.answer(status, json.dumps(body).encode(), headers)
    client = Client(Endpoint((server.url,)))
    try:
        for call in (client.check_privilege, client.read):
            with pytest.raises(Outage, match=words):
                call()
        with pytest.raises(Failure, match=words) as raised:
            client.delete("readers", "true")
        # An unknown proxy's refusal of a change may concern that one mapping. The sweep's read tells if it does not.
        assert isinstance(raised.value, Outage) == (words != "the response is not from Elasticsearch")
    finally:
        server.stop()


def test_a_socks_proxy_is_named(monkeypatch):
    for name in ("https_proxy", "no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "socks5://127.0.0.1:1" if "https" in name else "none.invalid")
    with pytest.raises(Outage, match="has a proxy that is not http or https"):
        Client(Endpoint(("https://search.example.invalid",))).read()


@pytest.mark.parametrize(
    ("kind", "words"), [("index_closed_exception", "security index"), ("illegal_argument_exception", "needs 8.5")]
)
def test_a_refused_list_of_api_keys_blames_the_version_only_if_the_request_was_at_fault(kind, words):
    response = Response("https://es", 400, True, None, json.dumps({"error": {"type": kind}}).encode(), False)
    assert words in from_api_keys(response, "list").message
