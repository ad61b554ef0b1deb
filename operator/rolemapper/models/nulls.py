"""Recovers the nulls that plain `kubectl apply` drops from rules.

`field: {metadata.x: null}` is a legal rule, but in a patch null means "remove", so the API server stores `field: {}`.
kubectl's own record of what it applied still has the null.
"""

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
    if LAST_APPLIED not in annotations or '"field":{}' not in canonical(stored):
        return None
    try:
        applied: Json = jsontext.loads(annotations[LAST_APPLIED].encode())["spec"]["rules"]
    except (ValueError, LookupError, TypeError):
        return None
    return applied if canonical(_without_nulls(applied)) == canonical(_without_nulls(stored)) else None


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_nulls(item) for item in value]
    return value
