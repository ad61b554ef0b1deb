"""Recovers the nulls that plain `kubectl apply` drops from a spec.

`field: {metadata.x: null}` is a legal rule, but in a patch null means "remove", so the API server stores `field: {}`.
kubectl's own record of what it applied still has the null.
"""

from collections.abc import Iterable
from typing import Any

from rolemapper.models.warnings import Code
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, canonical

LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
DROPPED_NULL_WARNING = Code.DROPPED_NULL.warning(
    "spec.rules: Kubernetes dropped a bare null, which was recovered from kubectl's last-applied annotation; write "
    "[null] instead, which means the same and is not dropped by any tool."
)


def recover_rules(spec: Json, annotations: dict[str, str]) -> Json | None:
    """Returns the rules as they were applied, if the stored rules differ from them only by missing nulls."""
    stored = spec.get("rules")
    has_lost_null = LAST_APPLIED in annotations and '"field":{}' in canonical(stored)
    return _applied(annotations, "rules", stored) if has_lost_null else None


def recover_fields(spec: Json, annotations: dict[str, str], keys: Iterable[str]) -> Json:
    """Returns those of these fields from which nulls have been dropped, as they were applied."""
    if "null" not in annotations.get(LAST_APPLIED, ""):
        return {}
    applied = {key: _applied(annotations, key, spec[key]) for key in keys if spec.get(key)}
    return {key: value for key, value in applied.items() if value and canonical(value) != canonical(spec[key])}


def _applied(annotations: dict[str, str], key: str, stored: object) -> Any:
    try:
        applied = jsontext.loads(annotations[LAST_APPLIED].encode())["spec"][key]
    except (ValueError, LookupError, TypeError):
        return None
    return applied if canonical(_without_nulls(applied)) == canonical(_without_nulls(stored)) else None


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_nulls(item) for item in value]
    return value
