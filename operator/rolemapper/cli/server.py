"""Reads a live Elasticsearch. Nothing on the command line ever writes to one."""

from rolemapper.cli.flags import Lazy
from rolemapper.cli.output import remark
from rolemapper.elasticsearch import endpoint
from rolemapper.elasticsearch.client import Client, read_proven
from rolemapper.inputs.errors import CannotRun
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.reasons import Failure
from rolemapper.settings import ElasticsearchSettings


class Server:
    def __init__(self, lazy: Lazy[ElasticsearchSettings], otherwise: str = "") -> None:
        settings = lazy.load()
        if not settings.urls:
            raise CannotRun(f"ELASTICSEARCH_URL is not set; set it or ELASTICSEARCH_CLOUD_ID{otherwise}.")
        self._client = Client[StoredMapping](endpoint.from_settings(settings))
        self.urls = settings.urls  # The settings refuse a URL with credentials, so these are safe to print.
        self.role_names = self._client.role_names
        for warning in self._client.endpoint.warnings():
            remark(f"warning: {warning}")

    def mappings(self) -> dict[str, StoredMapping]:
        found, _ = read_proven(self._client.read, self._client.check_index)
        return dict(sorted(found.items()))

    def role_names_or_warn(self) -> set[str] | None:
        """Returns the roles that the API lists. If it cannot list them, this prints a warning and returns None."""
        try:
            return self.role_names()
        except Failure as failure:
            remark(
                f"warning: The roles cannot be listed, so a role that does not exist is not marked. {failure.message}"
            )
            return None
