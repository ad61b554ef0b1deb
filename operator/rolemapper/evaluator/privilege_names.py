"""The names of the privileges in Elasticsearch 8.19. A later version may have more, so the server has the last word."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class PrivilegeNames(NamedTuple):
    """The privileges of one level, such as the index privileges. Their names ignore case."""

    level: str
    names: frozenset[str]
    includes: Mapping[str, tuple[str, ...]]  # Only the common cases, which are the same in every version.

    def is_covered(self, name: str, granted: Iterable[str]) -> bool:
        """Whether the granted privileges are known to give everything that this one gives."""
        name = name.lower()
        others = map(str.lower, granted)
        return name == "none" or any(other in (name, "all") or name in self.includes.get(other, ()) for other in others)


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


INDEX_PRIVILEGES = PrivilegeNames(
    "index",
    _names(
        """
        all auto_configure create create_doc create_index cross_cluster_replication cross_cluster_replication_internal
        delete delete_index index maintenance manage manage_data_stream_lifecycle manage_failure_store
        manage_follow_index manage_ilm manage_leader_index monitor none read read_cross_cluster read_failure_store
        view_index_metadata write
        """
    ),
    {
        "write": ("index", "create", "create_doc", "delete"),
        "index": ("create", "create_doc"),
        "create": ("create_doc",),
        "manage": ("monitor", "view_index_metadata", "create_index", "delete_index", "maintenance", "manage_ilm"),
    },
)

CLUSTER_PRIVILEGES = PrivilegeNames(
    "cluster",
    _names(
        """
        all cancel_task create_snapshot cross_cluster_replication cross_cluster_search delegate_pki grant_api_key manage
        manage_api_key manage_autoscaling manage_behavioral_analytics manage_ccr manage_connector
        manage_data_frame_transforms manage_data_stream_global_retention manage_enrich manage_ilm manage_index_templates
        manage_inference manage_ingest_pipelines manage_logstash_pipelines manage_ml manage_oidc manage_own_api_key
        manage_pipeline manage_rollup manage_saml manage_search_application manage_search_query_rules
        manage_search_synonyms manage_security manage_service_account manage_slm manage_token manage_transform
        manage_user_profile manage_watcher monitor monitor_connector monitor_data_frame_transforms
        monitor_data_stream_global_retention monitor_enrich monitor_inference monitor_ml monitor_rollup monitor_snapshot
        monitor_stats monitor_text_structure monitor_transform monitor_watcher none post_behavioral_analytics_event
        read_ccr read_connector_secrets read_fleet_secrets read_ilm read_pipeline read_security read_slm
        transport_client write_connector_secrets write_fleet_secrets
        """
    ),
    {"manage": ("monitor",)},
)

REMOTE_CLUSTER_PRIVILEGES = PrivilegeNames("remote cluster", _names("monitor_enrich monitor_stats"), {})
