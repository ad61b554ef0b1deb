"""Reads a live Elasticsearch for a command."""

from collections.abc import Callable
from typing import Any

from rolemapper.elasticsearch import endpoint
from rolemapper.elasticsearch.accounts import read_aliases, read_users
from rolemapper.elasticsearch.client import ROLE_API, Client, read_proven
from rolemapper.inputs.errors import CannotRun
from rolemapper.models.accounts import LiveFacts
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.reasons import Failure
from rolemapper.models.stored_role import StoredRole
from rolemapper.settings import ElasticsearchSettings


class LiveCluster:
    """The Elasticsearch that the settings name. If they name none, `otherwise` adds another fix to the error."""

    def __init__(self, settings: ElasticsearchSettings, otherwise: str = "") -> None:
        if not settings.urls:
            raise CannotRun(f"ELASTICSEARCH_URL is not set; set it or ELASTICSEARCH_CLOUD_ID{otherwise}.")
        self._client = Client[StoredMapping](endpoint.from_settings(settings))
        self._role_client = Client[StoredRole](self._client.endpoint, api=ROLE_API)
        self.urls = settings.urls  # The settings refuse a URL with credentials, so these are safe to print.
        self.role_names = self._client.role_names
        self.warnings = [f"warning: {warning}" for warning in self._client.endpoint.security_warnings()]

    @property
    def client(self) -> Client[StoredMapping]:
        """The client, for the calls that only one command makes."""
        return self._client

    def mappings(self) -> dict[str, StoredMapping]:
        """Returns every stored mapping, in the order of their names."""
        found, _ = read_proven(self._client.read, self._client.check_index)
        return dict(sorted(found.items()))

    def roles(self) -> dict[str, StoredRole]:
        """Returns the native and the built-in roles, in the order of their names. Those of roles.yml are not listed."""
        found, _ = read_proven(self._role_client.read, self._client.check_index)
        return dict(sorted(found.items()))

    def facts(self, *, aliases: bool = True, api_keys: bool = True) -> LiveFacts:
        """Returns the native users, and the aliases and API keys if they are wanted. It names what it cannot read."""
        client, not_read = self._client, {}

        def attempt(key: str, noun: str, read: Callable[[], Any]) -> Any:
            try:
                return read()
            except Failure as failure:
                not_read[key] = f"The {noun} were not read. {failure.message}"
                return None

        return LiveFacts(
            attempt("users", "native users", lambda: read_users(client)) or (),
            (api_keys and attempt("apiKeys", "API keys", lambda: list(client.api_keys.active()))) or (),
            (aliases and attempt("aliases", "aliases and data streams", lambda: read_aliases(client))) or {},
            not_read,
        )
