"""The operator's own credentials, which no logout may invalidate.

They are those of the connection, of the other connections in its namespace, and of the default connection. Any other
connection does not count, because a tenant could create one in order to shield a key.
"""

import logging
from operator import methodcaller

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.elasticsearch.errors import BadCredentials
from rolemapper.engine.revoker import Site
from rolemapper.models.addresses import address_hash
from rolemapper.models.logins import Login
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.text.jsontext import quote

log = logging.getLogger(__name__)

RECHECK_SECONDS = 0.5


class CredentialsWait:
    """One logout's wait for the connections that have not read their credentials yet, as after a restart."""

    def __init__(self) -> None:
        self._until: float | None = None
        self._has_given_up = False

    def is_needed(self, site: Site, *, for_tokens: bool) -> bool:
        """Whether to put the logout off. That is so for a limited time, because a Secret may never be readable."""
        unread = [
            other.name
            for other in _protected_connections(site)
            if other is not site.connection
            and other.loaded is not other.configuration
            and (not for_tokens or address_hash(other.configuration.urls) == site.client.address)
        ]
        if not unread or self._has_given_up:
            return False
        now = site.engine.clock.monotonic()
        self._until = self._until or now + site.engine.timings.logout_grace
        if now < self._until:
            return True
        self._has_given_up = True
        log.warning(
            "The credentials of the connections %s have not been read, so the logout for mapping %s may invalidate "
            "them. Check the status of those connections.",
            quote(unread),
            quote(site.name),
            extra={"fields": {"resource": str(site.resource)}},
        )
        return False


def own_key_ids(site: Site) -> set[str]:
    return {key_id for client in _clients(site) if (key_id := client.endpoint.api_key_id)}


def own_token_owners(site: Site) -> set[Login]:
    """Returns the users whose access tokens the operator uses at this address. Raises `Failure`."""
    owners = set[Login | None]()
    for client in (client for client in _clients(site) if client.address == site.client.address):
        try:
            owners.add(client.call_aside("check", methodcaller("token_owner")) if client.endpoint.has_token else None)
        except BadCredentials:
            if client is site.client:  # Another connection's token has ended already, and needs no protection.
                raise
    return {owner for owner in owners if owner}


def _clients(site: Site) -> set[CachedClient]:
    return {site.client, *(other.client for other in _protected_connections(site) if other.client)}


def _protected_connections(site: Site) -> list[Connection]:
    home = site.connection.tenancy.home
    return [
        other
        for other in site.engine.connections.all()
        if other.tenancy.home == home or other.name == DEFAULT_CONNECTION
    ]
