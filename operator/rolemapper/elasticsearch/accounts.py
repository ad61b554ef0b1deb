"""Reads the native users and the aliases of a cluster. Each list is whole, or else its call raises a `Failure`."""

from typing import Any

from rolemapper.elasticsearch.client import Client
from rolemapper.models.accounts import NativeUser
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import Json


def read_users(client: Client[Any]) -> list[NativeUser]:
    """Returns the enabled native and reserved users. No API lists those of the file realm."""

    def users(body: Json) -> list[NativeUser]:
        enabled = ((name, user) for name, user in sorted(body.items()) if user["enabled"])
        return [NativeUser(name, tuple(user["roles"]), "_reserved" in user["metadata"]) for name, user in enabled]

    return client.fetch("/_security/user", users)


def read_aliases(client: Client[Any]) -> dict[str, list[str]]:
    """Returns the indices behind each alias and each data stream."""
    # Elasticsearch leaves out, in silence, the names that the caller may not see.
    asked = {"index": [{"names": ["*"], "privileges": ["view_index_metadata", "read"]}]}
    if not client.fetch("/_security/user/_has_privileges", lambda body: any(body["index"]["*"].values()), asked):
        fix = "give them the index privilege view_index_metadata on *."
        raise Failure(Reason.UNAUTHORIZED, f"The credentials may not list them all; {fix}")
    return client.fetch("/_resolve/index/*?expand_wildcards=all", _aliases)


def _aliases(body: Json) -> dict[str, list[str]]:
    streams = {stream["name"]: stream["backing_indices"] for stream in body["data_streams"]}
    aliases = {
        alias["name"]: [index for name in alias["indices"] for index in streams.get(name, [name])]
        for alias in body["aliases"]
    }
    return streams | aliases
