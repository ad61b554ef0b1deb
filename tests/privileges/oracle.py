"""Asks a real Elasticsearch what a user can do, by logging in as that user."""

import contextlib
import json
from functools import partial
from typing import NamedTuple

from rolemapper.analysis.privileges.builtin import INDEX_PRIVILEGES
from tests.lab.elasticsearch import login_headers
from tests.privileges.builtin import HAS_PRIVILEGES

INDICES = ["payments-1", "payments-eu", "web-1"]
STREAM = "logs-app"
ALIASES = {"web-shop": "payments-1", "pay-logs": STREAM}
_ADMIN = [f"cluster:admin/xpack/security/{action}/put" for action in ("role", "role_mapping", "user")]


class Privileges(NamedTuple):
    index: dict  # The privileges that the user has on each index.
    cluster: set
    is_admin: bool


class Oracle:
    def __init__(self, server):
        self.server, self._filled, self._stored = server, set(), {"role": {}, "role_mapping": {}}
        self._logins = {}

    @contextlib.contextmanager
    def with_data(self):
        """Makes some indices, a data stream and aliases, and removes everything afterwards."""
        self.server.json("PUT", "/_index_template/stream", {"index_patterns": [STREAM], "data_stream": {}})
        for name in (*INDICES, STREAM):
            self.fill(name)
        actions = [{"add": {"index": index, "alias": alias}} for alias, index in ALIASES.items()]
        self.server.json("POST", "/_aliases", {"actions": actions})
        try:
            yield self
        finally:
            self.store({}, {})
            for name in self._filled - {STREAM}:
                self.server.call("DELETE", f"/{name}")
            # The lab lacks the module that deletes a data stream, so it is only emptied.
            for hit in self.server.json("GET", f"/{STREAM}/_search")["hits"]["hits"]:
                self.server.json("DELETE", f"/{hit['_index']}/_doc/{hit['_id']}?refresh=true")

    def fill(self, name):
        """Makes an index with one document for each region, unless this oracle has made it."""
        if name not in self._filled:
            self._filled.add(name)
            self.server.call("DELETE", f"/{name}")
            for region in ("eu", "us", "asia"):
                document = {"@timestamp": "2030-01-01", "region": region, "card": 1, "cash": 2, "amount": 3}
                response = self.server.call(
                    "PUT", f"/{name}/_create/{region}?refresh={str(region == 'asia').lower()}", document
                )
                assert response.status_code in (201, 409), response.text

    def store(self, roles, mappings):
        """Makes the server hold exactly these, with as few writes as that takes."""
        for kind, wanted in (("role", roles), ("role_mapping", mappings)):
            stored = self._stored[kind]
            for name in (name for name in sorted({*stored, *wanted}) if stored.get(name) != wanted.get(name)):
                send = partial(self.server.json, "PUT") if name in wanted else partial(self.server.call, "DELETE")
                send(f"/_security/{kind}/{name}?refresh=false", wanted.get(name))
            self._stored[kind] = json.loads(json.dumps(wanted))
        self.server.as_keeper("POST", "/.security*/_refresh?expand_wildcards=all")
        self.server.json("POST", "/_security/realm/*/_clear_cache")
        self._logins.clear()

    def privileges(self, user, indices, privileges=INDEX_PRIVILEGES, cluster=()):
        entries = [
            {"names": list(indices), "privileges": list(privileges)},
            {"names": [".security-7"], "privileges": ["create_doc"]},
        ]
        response = self._call(user, "POST", HAS_PRIVILEGES, {"index": entries, "cluster": [*_ADMIN, *cluster]})
        assert response.ok, response.text
        index = {name: {key for key, has in found.items() if has} for name, found in response.json()["index"].items()}
        held = {key for key, has in response.json()["cluster"].items() if has}
        is_admin = bool(held & set(_ADMIN)) or "create_doc" in index[".security-7"]
        may_run_as = any("run_as" in role for role in self._stored["role"].values())
        return Privileges(index, held, is_admin or (may_run_as and self.runs_as_elastic(user)))

    def runs_as_elastic(self, user):
        return self._call(user, "GET", "/_security/_authenticate", headers={"es-security-runas-user": "elastic"}).ok

    def search(self, user, name):
        """Returns the documents and the fields that the user sees, or None if the search is refused."""
        response = self._call(user, "GET", f"/{name}/_search")
        assert response.status_code in (200, 403), response.text
        if not response.ok:
            return None
        hits = response.json()["hits"]["hits"]
        return {hit["_id"] for hit in hits}, {field for hit in hits for field in hit["_source"]}

    def _call(self, user, method, path, body=None, headers=()):
        if (key := repr(user)) not in self._logins:  # A token that is used again needs no new login.
            claims = {name: user[name] for name in ("dn", "groups") if user[name] is not None}
            self._logins[key] = login_headers(user["username"], user["realm"], claims)
        return self.server.call(method, path, body, auth=None, headers=self._logins[key] | dict(headers))
