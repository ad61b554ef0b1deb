"""Reads which realms a cluster has, and who a client is logged in as."""

from typing import Any, NamedTuple

from rolemapper.elasticsearch.client import Client
from rolemapper.models.logins import Login
from rolemapper.models.reasons import Failure
from rolemapper.text.jsontext import Json

_REALM_SETTINGS = "/_nodes/settings?filter_path=_nodes,nodes.*.settings.xpack.security.authc.realms"


class Caller(NamedTuple):
    """The credentials that a client uses, if they are of a kind that can be invalidated."""

    token_of: Login | None
    api_key_id: str | None


def read_caller(client: Client[Any]) -> Caller:
    def understand(body: Json) -> Caller:
        login = Login(body["username"], body["authentication_realm"]["name"])
        return Caller(login if body["authentication_type"] == "token" else None, body.get("api_key", {}).get("id"))

    return client.fetch("/_security/_authenticate", understand)


def read_realm_types(client: Client[Any]) -> dict[str, str] | None:
    """Returns the type of each configured realm by its name, or None if the settings cannot be read.

    That needs the cluster privilege `monitor`. The realms that Elasticsearch adds by itself are not in the settings.
    """

    def understand(body: Json) -> dict[str, str] | None:
        if body["_nodes"]["failed"]:
            return None
        nodes = (node["settings"]["xpack"]["security"]["authc"]["realms"] for node in body.get("nodes", {}).values())
        return {name: kind for realms in nodes for kind, names in realms.items() for name in names}

    try:
        return client.fetch(_REALM_SETTINGS, understand)
    except Failure:
        return None
