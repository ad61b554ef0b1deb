"""Which other namespaces may use a connection, and for what."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field, WithJsonSchema

from rolemapper.models.problems import NULLABLE, Spec
from rolemapper.models.times import DURATION, NEVER, check_duration, parse_duration
from rolemapper.text.globs import compile_glob

# Kubernetes rounds the time of a change down to a second, and `rolemapper grant` rounds the end of a grant up.
_ROUNDING_SECONDS = 2
_Duration = Annotated[str, AfterValidator(check_duration), WithJsonSchema({"type": "string", "pattern": DURATION})]


class DefinesRoles(Spec):
    """Lets the namespaces define roles with ElasticsearchRoles, within these limits. By default they may define none.

    Their roles never have runAs, global, applications, remote entries, allowRestrictedIndices, or a privilege that is
    given as an action name.
    """

    names: list[str] = Field(description="Patterns for the names of the roles that they may define.")
    indices: list[str] = Field(
        default_factory=list,
        description="Patterns for indices. Every index that a role's own patterns can match must match one of these. "
        "Default: none.",
    )
    index_privileges: list[str] = Field(
        default_factory=lambda: ["read", "view_index_metadata"],
        description="The names of the index privileges that a role may have. Default: read and view_index_metadata.",
    )
    cluster_privileges: list[str] = Field(
        default_factory=list, description="The names of the cluster privileges that a role may have. Default: none."
    )
    kibana_spaces: list[str] = Field(
        default_factory=list,
        description="Patterns for the Kibana spaces in which a role may have any privilege. Default: none.",
    )

    def allows_name(self, namespace: str, name: str) -> bool:
        return _any_matches(self.names, namespace, name)

    def allows_space(self, namespace: str, space: str) -> bool:
        """Whether a role may have privileges in the space. `*` means every space, so only the pattern `*` allows it."""
        return "*" in self.kibana_spaces if space == "*" else _any_matches(self.kibana_spaces, namespace, space)


class Tenant(Spec):
    """Lets some namespaces grant some roles. One entry must allow the namespace, every role and the name.

    Patterns match the whole text: `*` is any run of characters and `?` any one. In roles and names, `{namespace}`
    stands for the RoleMapping's namespace.
    """

    widened_by_null = ("maxDuration",)

    namespaces: list[str] = Field(description="Patterns for the namespaces that this entry applies to.")
    roles: list[str] = Field(
        description="Patterns for the roles that these namespaces may grant. roleTemplates can produce any role, so "
        'they need "*".'
    )
    names: list[str] = Field(
        default_factory=lambda: ["*"],
        description="Patterns for the mapping names that these namespaces may use. Default: any.",
    )
    allow_adopt: bool = Field(
        False,
        description="Whether these namespaces may overwrite or delete a mapping that does not have their "
        "ownership marker.",
    )
    max_bytes: int = Field(
        8 * 2**20,
        ge=0,
        description="How many bytes of mappings each of these namespaces may store. Over this limit, new mappings "
        "stall, but edits of existing ones are written up to twice the limit. If several entries match a namespace, "
        "the largest limit applies. Default: 8388608.",
    )
    defines_roles: DefinesRoles | None = None
    max_duration: _Duration | None = Field(
        None,
        description="How long a mapping of these namespaces may last, such as `8h`, `1h30m` or `7d`. Each must then "
        "have an expiresAt, at most this long after its spec was applied. Default: no limit.",
        json_schema_extra=NULLABLE,
    )
    allow_end_sessions: bool = Field(
        default_factory=bool,
        description="Whether these namespaces may use endSessions and endApiKeys, though not sessionScope Realm. They "
        "can then log any user out, and invalidate any user's API keys that hold a role which they may grant. "
        "Default: false.",
    )

    def admits(self, namespace: str) -> bool:
        return _any_matches(self.namespaces, namespace, namespace)

    def allows_name(self, namespace: str, name: str) -> bool:
        return _any_matches(self.names, namespace, name)

    def allows_role(self, namespace: str, role: str) -> bool:
        return _any_matches(self.roles, namespace, role)

    @property
    def allows_any_role(self) -> bool:
        return "*" in self.roles

    @property
    def max_seconds(self) -> float:
        return parse_duration(self.max_duration) if self.max_duration else NEVER

    def allows_deadline(self, deadline: float, applied_at: float) -> bool:
        """Whether a grant that was applied at this time may last until the deadline."""
        return self.max_duration is None or deadline <= applied_at + self.max_seconds + _ROUNDING_SECONDS


def for_namespace(patterns: Sequence[str], namespace: str) -> list[str]:
    """Returns the patterns with `{namespace}` filled in."""
    return [pattern.replace("{namespace}", namespace) for pattern in patterns]


def _any_matches(patterns: Sequence[str], namespace: str, text: str) -> bool:
    return any(compile_glob(pattern).fullmatch(text) for pattern in for_namespace(patterns, namespace))
