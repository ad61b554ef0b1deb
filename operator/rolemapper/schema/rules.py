"""The rule tree's schema. A CRD cannot recurse, so the tree is unrolled, and the operator checks what lies deeper."""

from rolemapper.models.problems import cel
from rolemapper.models.rules import EMPTY_LIST, KEYS, MISPLACED_EXCEPT, ONE_KEY
from rolemapper.text.jsontext import Json

LEVELS = 4

DESCRIPTIONS = {
    "any": "Matches if at least one of these rules does.",
    "all": "Matches if every one of these rules does.",
    "except": "Matches if this rule does not. Allowed only as an item of `all`.",
    "field": "Tests one of username, dn, groups, realm.name and metadata.<key>, as in `{groups: sre}`. The value is "
    "text, a wildcard with `*`, a /regular expression/, a whole number, true or false, or a list of which any one may "
    "match. To test that the user lacks the field, write `[null]`.",
}


def _open_object() -> Json:
    # Without this, the API server would prune a misspelt `except` and so widen the grant.
    return {"type": "object", "x-kubernetes-preserve-unknown-fields": True}


def rule_schema(level: int = 1, parent: str | None = None) -> Json:
    if level > LEVELS:
        return _open_object()
    properties = {key: {"type": "array", "minItems": 1, "items": rule_schema(level + 1, key)} for key in EMPTY_LIST}
    # An empty `field` must be accepted, because plain `kubectl apply` turns a test for null into one.
    properties["field"] = _open_object() | {"maxProperties": 1}
    properties["except"] = (
        rule_schema(level + 1, "except") if parent == "all" else _open_object() | cel("false", MISPLACED_EXCEPT)
    )
    if level <= 2:  # Deeper levels have no descriptions, which would double the CRD's size.
        properties = {key: {"description": DESCRIPTIONS[key]} | value for key, value in properties.items()}
    return _open_object() | _one_key(level) | {"properties": properties}


def _one_key(level: int) -> Json:
    known = " || ".join(f"has(self.{key})" for key in KEYS)
    if level < LEVELS:
        # dyn() counts unknown keys too. maxProperties would do the same, but then CEL and its message are skipped.
        return cel(f"size(dyn(self)) == 1 && ({known})", ONE_KEY)
    # The API server's budget for CEL does not stretch to the many rules of the last level.
    return {"minProperties": 1, "maxProperties": 1}
