"""What a live Elasticsearch has besides mappings and roles that decides who can reach its data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rolemapper.models.api_keys import ApiKey


class NativeUser(NamedTuple):
    """An enabled user of the native or the reserved realm. Its roles are stored with it, and no mapping applies."""

    username: str
    roles: tuple[str, ...]
    is_reserved: bool = False


class LiveFacts(NamedTuple):
    """The users, API keys and aliases of a server, as far as they could be read."""

    users: Sequence[NativeUser] = ()
    api_keys: Sequence[ApiKey] = ()
    aliases: Mapping[str, Sequence[str]] = {}  # The indices behind each alias and each data stream.
    not_read: Mapping[str, str] = {}  # For `users`, `apiKeys` or `aliases`: why they were not read.
