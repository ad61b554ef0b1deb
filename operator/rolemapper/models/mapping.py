"""A role mapping as Elasticsearch holds it."""

from rolemapper.models import rules
from rolemapper.models.names import ROLE_MAPPING
from rolemapper.models.stored import StoredObject
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, canonical

READ_ONLY_SUFFIX = "-read-only-operator-mapping"


class StoredMapping(StoredObject):
    """A stored role mapping."""

    __slots__ = ()
    kind = ROLE_MAPPING
    can_expire = True
    field_names = ("enabled", "rules", "roles", "role_templates", "run_as", "metadata")

    @staticmethod
    def normalise(body: Json) -> Json:
        fields = {
            "rules": rules.stored_form(body.get("rules")),
            "roles": body.get("roles"),
            "role_templates": [_stored_template(item) for item in body.get("role_templates") or ()],
            "run_as": body.get("run_as"),
        }
        return {"enabled": body.get("enabled")} | {key: value for key, value in fields.items() if value}

    @staticmethod
    def grant_fields() -> tuple[str, ...]:
        return "roles", "role_templates"

    @staticmethod
    def json_strings(body: Json) -> list[object]:
        return [item.get("template") for item in body.get("role_templates") or ()]

    def body(self) -> Json:
        body = super().body()
        for item in body.get("role_templates", ()):
            item["template"] = canonical(item["template"])
        return body


def _stored_template(item: Json) -> Json:
    return {"template": parse_template(item.get("template")), "format": str(item.get("format", "string")).lower()}


def parse_template(template: object) -> object:
    """Parses a template, which is an object or that object's JSON. Text that is not JSON is returned as it is."""
    if not isinstance(template, str):
        return template
    try:
        return jsontext.loads(template.encode())
    except ValueError:
        return template
