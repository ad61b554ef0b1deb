"""A role as Elasticsearch holds it."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, Self

from rolemapper.models import kibana
from rolemapper.models.names import ROLE
from rolemapper.models.stored import Omitted, StoredObject
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, canonical, quote

_LISTS_OF_ENTRIES = ("indices", "applications", "remote_indices", "remote_cluster")
_RESTRICTIONS = ("query", "field_security")
_BUILT_IN = canonical({"metadata": {"_reserved": True}})
_SHOWN_CHARACTERS, _SHOWN_CHANGES = 200, 5


@dataclass(frozen=True, slots=True)
class StoredRole(StoredObject):
    """A stored role. Its content has no empty field, and each query in it is a string of canonical JSON."""

    kind = ROLE
    field_names = (*_LISTS_OF_ENTRIES, "cluster", "run_as", "global", "description", "metadata", "transient_metadata")
    read_only_key = "_reserved"
    read_only_because = "is built into Elasticsearch"

    # Elasticsearch has disabled the role. That is not part of the content, because no write would change it.
    lacks_licence: bool = False
    # The role comes from a spec that has `applications`. Once it is stored, those look the same as `kibana` entries.
    spec_has_applications: bool = field(default=False, compare=False)

    @classmethod
    def from_body(cls, body: Json) -> Self:
        role = super(StoredRole, cls).from_body(body)
        is_disabled = (body.get("transient_metadata") or {}).get("enabled") is False
        return replace(role, lacks_licence=True) if is_disabled else role

    @staticmethod
    def normalise(body: Json) -> Json:
        # A field that this release does not know is kept, since it may grant something.
        fields = {key: value for key, value in body.items() if key not in ("metadata", "transient_metadata")}
        for key in _LISTS_OF_ENTRIES:
            fields[key] = [_stored_entry(entry) for entry in fields.get(key) or ()]
        if isinstance(categories := fields.get("global"), dict):
            fields["global"] = {name: _stored_global(value) for name, value in categories.items() if value}
        return {key: value for key, value in fields.items() if value}

    @staticmethod
    def json_strings(body: Json) -> list[object]:
        entries = (entry for key in ("indices", "remote_indices") for entry in body.get(key) or ())
        return [entry.get("query") for entry in entries if isinstance(entry, dict)]

    def summary(self, *, keep_grants: bool = True) -> Self:
        """Keeps nothing of a built-in role but that it is one. Every sweep of every connection lists dozens."""
        if self.read_only and not self.omitted:
            return replace(self, content=_BUILT_IN, omitted=Omitted(self.size, True, None))
        return super(StoredRole, self).summary(keep_grants=keep_grants)

    @property
    def is_enabled(self) -> bool:
        return not self.lacks_licence

    @classmethod
    def grants_in(cls, fields: Json) -> list[Any]:
        """Returns an object with one key for each field, or for each entry if the field is a list of entries.

        For example: `{"cluster": ["monitor"]}` and `{"indices": {"names": ["logs-*"], "privileges": ["read"]}}`.
        A long query or field security is cut short. It only takes access away, so no tenant rule reads it.
        """
        grants: list[Json] = []
        for key, value in fields.items():
            if key in _LISTS_OF_ENTRIES and isinstance(value, list):
                grants += ({key: _with_short_restrictions(entry)} for entry in value)
            elif key not in ("description", "metadata"):
                grants.append({key: value})
        return grants

    @staticmethod
    def narrow_change(key: str, before: Any, after: Any) -> list[tuple[str, Any, Any]]:
        """Picks the changed entries out of a list. In the list as a whole, a message would cut the change off."""
        if not (key in _LISTS_OF_ENTRIES and isinstance(before, list) and isinstance(after, list)):
            return [(key, before, after)]
        changes: list[tuple[str, Any, Any]] = []
        for index, (old, new) in enumerate(zip_longest(before, after)):
            if isinstance(old, dict) and isinstance(new, dict):
                changes += ((f"{key}[{index}].{name}", old.get(name), new.get(name)) for name in sorted(old | new))
            else:
                changes.append((f"{key}[{index}]", old, new))
        return [(place, old, new) for place, old, new in changes if old != new][:_SHOWN_CHANGES]


def _stored_entry(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    stored = {key: value for key, value in entry.items() if value}
    for key in ("names", "privileges", "clusters", "resources"):
        if isinstance(stored.get(key), str):  # Elasticsearch reads a lone string as a list of one.
            stored[key] = [stored[key]]
    if entry.get("query") not in (None, ""):
        stored["query"] = _stored_query(entry["query"])
    if isinstance(fields := stored.get("field_security"), dict):  # An empty `grant` hides every field, and so stays.
        stored["field_security"] = {key: value for key, value in fields.items() if value or key == "grant"}
    if stored.get("application") == kibana.APPLICATION and "privileges" in stored:
        # Their order is that of the keys of `feature`, which Kubernetes does not keep.
        stored["privileges"] = sorted(stored["privileges"])
    return stored


def _stored_query(query: object) -> str:
    if not isinstance(query, str):
        return canonical(query)
    try:
        return canonical(jsontext.loads(query.encode()))
    except ValueError:
        return query


def _stored_global(value: Any) -> Any:
    """Returns a part of `global` as it is stored. Elasticsearch keeps each list of applications there as a set."""
    if not isinstance(value, dict):
        return value
    return {
        key: sorted(set(map(str, item))) if key == "applications" and isinstance(item, list) else _stored_global(item)
        for key, item in value.items()
    }


def _with_short_restrictions(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    long = (key for key in _RESTRICTIONS if len(canonical(entry.get(key))) > _SHOWN_CHARACTERS)
    return entry | {key: quote(entry[key], _SHOWN_CHARACTERS) for key in long}
