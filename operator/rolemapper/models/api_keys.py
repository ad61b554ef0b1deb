"""An API key, as Elasticsearch lists it."""

from collections.abc import Mapping
from typing import NamedTuple

from rolemapper.text.jsontext import Json


class ApiKey(NamedTuple):
    """An active API key. It keeps the roles that its owner had when it was made, as they were defined then."""

    id: str
    name: str
    username: str
    realm: str
    limited_by: Mapping[str, Json] = {}  # The definitions of the owner's roles, by name, if they were asked for.
    role_descriptors: Mapping[str, Json] = {}  # The key's own roles, which can only narrow the owner's.
    realm_type: str | None = None  # Elasticsearch lists it from version 8.13.
    metadata: Mapping[str, object] = {}
    is_cross_cluster: bool = False

    @property
    def layers(self) -> tuple[Mapping[str, Json], ...]:
        """The sets of roles that limit the key. It has only what every one of them allows."""
        if self.is_cross_cluster:  # Its owner's roles do not limit such a key.
            return (self.role_descriptors,)
        return (self.limited_by, self.role_descriptors) if self.role_descriptors else (self.limited_by,)

    @property
    def runs_alerting_rule(self) -> bool:
        """Whether Kibana made the key for an alerting rule. Only its later versions say so in the metadata."""
        kibana = self.metadata.get("kibana")
        return self.name.startswith("Alerting: ") or (
            isinstance(kibana, dict) and kibana.get("type") == "alerting_rule"
        )

    def to_json(self) -> Json:
        return {"id": self.id, "name": self.name, "username": self.username, "realm": self.realm}
