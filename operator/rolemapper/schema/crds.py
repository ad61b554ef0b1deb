"""Builds the CustomResourceDefinitions."""

from collections.abc import Sequence

import yaml

from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.names import CONNECTION, GROUP, ROLE, ROLE_MAPPING, VERSION, Kind
from rolemapper.models.role import RoleSpec
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.spec import ManagedSpec
from rolemapper.models.status import ConnectionStatus, ManagedStatus, MappingCounts
from rolemapper.schema.rules import rule_schema
from rolemapper.schema.structural import keep_unknown_keys, structural
from rolemapper.text.jsontext import Json

_READY = '.status.conditions[?(@.type=="Ready")]'

# Deleting a CRD deletes every resource of its kind, and so would revoke everyone's access.
_NEVER_PRUNE = {
    "helm.sh/resource-policy": "keep",
    "argocd.argoproj.io/sync-options": "Delete=false,Prune=false",
    "kustomize.toolkit.fluxcd.io/prune": "disabled",
}


def definitions() -> list[Json]:
    return [_role_mapping(), _connection(), _role()]


def to_yaml(*documents: Json) -> str:
    return yaml.safe_dump_all(documents, sort_keys=False, explicit_start=True, width=120)


def _spec_and_status(spec: type[ManagedSpec]) -> tuple[Json, Json]:
    words = {"kind": spec.kind.name, "noun": spec.kind.noun, "name_rule": spec.name_rule}
    return structural(spec, **words), structural(ManagedStatus, **words)


def _role_mapping() -> Json:
    spec, status = _spec_and_status(RoleMappingSpec)
    spec["properties"]["rules"] = {
        "description": spec["properties"]["rules"]["description"],
        "x-kubernetes-map-type": "atomic",  # Server-side apply must not merge the rules of two managers.
        **rule_schema(),
    }
    return _definition(
        ROLE_MAPPING,
        short_name="esrm",
        description="A RoleMapping gives Elasticsearch roles to the users who match its rules. The operator keeps "
        "the mapping in Elasticsearch in sync with this resource, and removes the mapping when the resource is "
        "deleted.",
        spec=spec,
        status=status,
        columns=[_column("Result", ".status.result"), _column("Roles", ".spec.roles")],
        # The column is a string, because kubectl shows a date only as an age.
        wide=[_column("Expires", ".spec.expiresAt") | {"priority": 1}],
    )


def _role() -> Json:
    spec, status = _spec_and_status(RoleSpec)
    del status["properties"]["appliedTime"]  # A role does not expire.
    keep_unknown_keys(spec)  # A role from which `querry` had been pruned would expose every document.
    spec["properties"]["global"]["x-kubernetes-map-type"] = "atomic"
    return _definition(
        ROLE,
        short_name="esrole",
        description="An ElasticsearchRole says what a role in Elasticsearch allows. The operator keeps the role equal "
        "to the spec, and removes the role when the resource is deleted.",
        spec=spec,
        status=status,
        columns=[_column("Result", ".status.result")],
    )


def _connection() -> Json:
    counts = [_column(name.title(), f".status.mappings.{name}", "integer") for name in MappingCounts.model_fields]
    return _definition(
        CONNECTION,
        short_name="esconn",
        description="An ElasticsearchConnection says how to reach one Elasticsearch cluster, "
        "and which namespaces may map which roles in it.",
        spec=structural(ConnectionSpec),
        status=structural(ConnectionStatus),
        columns=[_column("Reason", f"{_READY}.reason"), *counts],
    )


def _column(name: str, path: str, type: str = "string") -> Json:
    return {"name": name, "type": type, "jsonPath": path}


def _definition(
    kind: Kind,
    *,
    short_name: str,
    description: str,
    spec: Json,
    status: Json,
    columns: list[Json],
    wide: Sequence[Json] = (),
) -> Json:
    schema = {
        "description": description,
        "type": "object",
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string"},
            "kind": {"type": "string"},
            "metadata": {"type": "object"},
            "spec": spec,
            # This default stops Helm and Flux from treating a resource as ready before it is reconciled.
            "status": {"default": {"observedGeneration": -1}, **status},
        },
    }
    version = {
        "name": VERSION,
        "served": True,
        "storage": True,
        "subresources": {"status": {}},
        "additionalPrinterColumns": [
            _column("Ready", f"{_READY}.status"),
            *columns,
            _column("Age", ".metadata.creationTimestamp", "date"),
            _column("Message", f"{_READY}.message"),
            *wide,
        ],
        "schema": {"openAPIV3Schema": schema},
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.plural}.{GROUP}", "annotations": dict(_NEVER_PRUNE)},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {
                "kind": kind.name,
                "plural": kind.plural,
                "singular": kind.name.lower(),
                "shortNames": [short_name],
                "categories": ["rolemapper"],
            },
            "versions": [version],
        },
    }
