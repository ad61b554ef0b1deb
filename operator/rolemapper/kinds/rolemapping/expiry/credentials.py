"""The operator's own credentials, which no logout may invalidate.

They are those of the connection, and of the other connections in its namespace. A connection elsewhere does not count,
because a tenant could create one in order to shield a key.
"""

from operator import methodcaller

from rolemapper.connections.cached_client import CachedClient
from rolemapper.elasticsearch.errors import BadCredentials
from rolemapper.engine.revoker import Site
from rolemapper.models.logins import Login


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
    home, connections = site.connection.tenancy.home, site.engine.connections.all()
    return {site.client, *(other.client for other in connections if other.client and other.tenancy.home == home)}
