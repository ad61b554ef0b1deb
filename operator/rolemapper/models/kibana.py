"""Kibana's privileges, as its role API takes them and as it stores them in a role's `applications`."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from rolemapper.models.problems import ITEM_BY_ITEM, NULLABLE, Problem, Spec, refuse
from rolemapper.text.jsontext import Json, quote

APPLICATION = "kibana-.kibana"
ALL_SPACES = "*"

_SPACE_PREFIX = "space:"
_SPACE = re.compile(r"[a-z0-9_-]+")
_FEATURE = re.compile(r"[A-Za-z0-9_-]+")
_STORED_FEATURE = re.compile(rf"feature_{_FEATURE.pattern}\.{_FEATURE.pattern}")


def _check_space(space: str) -> str:
    if space != ALL_SPACES and not _SPACE.fullmatch(space):
        raise ValueError(
            f"{quote(space, 80)} is not the ID of a space; use lower-case letters, digits, _ and -, "
            'or "*" for every space.'
        )
    return space


def _check_spaces(spaces: list[str]) -> list[str]:
    if not spaces:
        raise ValueError('is empty; name a space, or write ["*"] for every space.')
    if ALL_SPACES in spaces and len(spaces) > 1:
        raise ValueError('has "*" beside other spaces; give "*" an entry of its own.')
    return spaces


def _check_id(text: str) -> str:
    if not _FEATURE.fullmatch(text):
        raise ValueError(f"{quote(text, 80)} is not one of Kibana's IDs; use only letters, digits, _ and -.")
    return text


def _check_features(features: dict[str, list[str]]) -> dict[str, list[str]]:
    fix = "is not the ID of a feature; use only letters, digits, _ and -."
    refuse(Problem((name,), fix) for name in features if not _FEATURE.fullmatch(name))
    return features


_FeaturePrivileges = Annotated[list[Annotated[str, AfterValidator(_check_id)]], ITEM_BY_ITEM]


class KibanaEntry(Spec):
    """What the role allows in some of Kibana's spaces. Set either base or feature."""

    widened_by_null = ("spaces",)

    spaces: Annotated[
        list[Annotated[str, AfterValidator(_check_space)]], ITEM_BY_ITEM, AfterValidator(_check_spaces)
    ] = Field(
        default_factory=lambda: [ALL_SPACES],
        description='The IDs of the spaces. A space may be in only one entry. Default: ["*"], which is every space.',
        json_schema_extra=NULLABLE,
    )
    base: Annotated[list[Literal["all", "read"]], ITEM_BY_ITEM] = Field(
        default_factory=list, description="`all` or `read`, for every feature of Kibana."
    )
    feature: Annotated[dict[str, _FeaturePrivileges], ITEM_BY_ITEM, AfterValidator(_check_features)] = Field(
        default_factory=dict, description="The privileges for each feature, by its ID, as in `{discover: [all]}`."
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        base, features = data.get("base"), data.get("feature")
        if base and features:
            yield Problem((), "has both base and feature, which Kibana does not allow; remove one of them.")
        elif not base and not (any(features.values()) if isinstance(features, dict) else features):
            yield Problem((), "grants nothing; add base, such as [read], or feature, such as {discover: [read]}.")

    def application(self) -> Json:
        """Returns the item of `applications` that Kibana would store for this entry."""
        everywhere = self.spaces == [ALL_SPACES]
        base = [name if everywhere else f"space_{name}" for name in self.base]
        features = [f"feature_{feature}.{name}" for feature, names in self.feature.items() for name in names]
        return {
            "application": APPLICATION,
            "privileges": base + features,
            "resources": [ALL_SPACES] if everywhere else [_SPACE_PREFIX + space for space in self.spaces],
        }


def check_entries(entries: list[KibanaEntry]) -> list[KibanaEntry]:
    """Refuses a space that is named twice. Kibana's role editor could not show such a role."""
    refuse(_repeated_spaces(entries))
    return entries


def _repeated_spaces(entries: Sequence[KibanaEntry]) -> Iterator[Problem]:
    seen = set()
    for index, entry in enumerate(entries):
        for space in entry.spaces:
            if space in seen:
                text = f"{quote(space, 80)} is named twice; give each space all of its privileges in one entry."
                yield Problem((index, "spaces"), text)
            seen.add(space)


def spaces_of(application: Json) -> list[str] | None:
    """Returns the spaces of a stored item of `applications`, or None unless a `kibana` entry could have made it."""
    privileges, resources = application.get("privileges"), application.get("resources")
    if application.keys() != {"application", "privileges", "resources"} or application["application"] != APPLICATION:
        return None
    if not (isinstance(privileges, list) and isinstance(resources, list)):
        return None
    everywhere = resources == [ALL_SPACES]
    base = ("all", "read") if everywhere else ("space_all", "space_read")
    if not all(name in base or _STORED_FEATURE.fullmatch(str(name)) for name in privileges):
        return None
    if everywhere:
        return [ALL_SPACES]
    if not all(re.fullmatch(_SPACE_PREFIX + _SPACE.pattern, str(resource)) for resource in resources):
        return None
    return [resource.removeprefix(_SPACE_PREFIX) for resource in resources]
