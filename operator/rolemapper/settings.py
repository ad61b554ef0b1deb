"""The settings. Each is an environment variable and, unless it is a secret, a flag; the flag wins."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)

from rolemapper.models.addresses import check_url, cloud_url
from rolemapper.models.names import check_label, check_object_name
from rolemapper.models.owner import Owner
from rolemapper.models.problems import Invalid, Problem, translate
from rolemapper.models.tenants import Tenant
from rolemapper.text.jsontext import quote

SECRETS = ("password", "api_key", "token")


class SettingsError(Exception):
    """An error in the settings. Its message is one line that names the variable."""


def _split(value: Any) -> Any:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


def _read_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        example = '[{"namespaces": ["team-*"], "roles": ["{namespace}_*"]}]'
        raise ValueError(f"is not JSON ({error}); write it like {example}.") from None


def _read_address(text: str) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not (colon and port.isdecimal() and int(port) < 65536):
        raise ValueError(f"{quote(text)} is not host:port; write it like 127.0.0.1:8080, or :8080 for all interfaces.")
    return host.strip("[]"), int(port)


Commas = BeforeValidator(_split)
AnyCase = BeforeValidator(str.lower)


class Settings(BaseModel):
    """The base class of a group of settings whose variables share a prefix."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    prefix: ClassVar[str]
    flag_prefix: ClassVar[str] = ""

    @classmethod
    def variable(cls, field: str) -> str:
        return cls.prefix + field.upper()

    @classmethod
    def flag(cls, field: str) -> str:
        return f"--{cls.flag_prefix}{field}".replace("_", "-")

    @classmethod
    def load(cls, environment: Mapping[str, str], flags: Mapping[str, object] | None = None) -> Self:
        """Returns the settings, or raises `SettingsError`. An empty variable, as templates often leave, is unset."""
        given: dict[str, object] = {field: environment.get(cls.variable(field)) or None for field in cls.model_fields}
        given |= {field: value for field, value in (flags or {}).items() if value is not None}
        try:
            return cls.model_validate({field: value for field, value in given.items() if value not in (None, "")})
        except ValidationError as error:
            named = (
                Problem((cls.variable(str(path[0])), *path[1:]) if path else (), text)
                for path, text in translate(error)
            )
            raise SettingsError(str(Invalid(named))) from None


class ElasticsearchSettings(Settings):
    """The settings of the default connection."""

    prefix = "ELASTICSEARCH_"
    flag_prefix = "elasticsearch-"

    url: Annotated[tuple[Annotated[str, AfterValidator(check_url)], ...], Commas] = Field(
        (), description="Elasticsearch's URL, or several comma-separated URLs of the same cluster."
    )
    cloud_id: Annotated[str, AfterValidator(cloud_url)] | None = Field(
        None, description="An Elastic Cloud ID, instead of a URL."
    )
    username: str | None = Field(None, description="The user to log in as.")
    username_file: Path | None = Field(None, description="A file that contains the user name.")
    password: SecretStr | None = None
    password_file: Path | None = Field(None, description="A file that contains the password.")
    api_key: SecretStr | None = None
    api_key_file: Path | None = Field(None, description="A file that contains an API key, encoded or as id:key.")
    token: SecretStr | None = None
    token_file: Path | None = Field(None, description="A file that contains a bearer token.")
    ca_file: Path | None = Field(None, description="PEM certificates to trust, instead of the public authorities.")
    client_cert_file: Path | None = Field(None, description="A PEM client certificate.")
    client_key_file: Path | None = Field(
        None, description="The client certificate's private key, unless the certificate's file also contains it."
    )
    insecure_skip_verify: bool = Field(
        False, description="Skip verifying Elasticsearch's certificate. Do not use this in production."
    )

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.cloud_id,) if self.cloud_id else self.url

    def given(self, field: str) -> list[str]:
        """Returns the variables that set this value: its own variable, its `_FILE` variable, both or neither."""
        return [self.variable(name) for name in (field, f"{field}_file") if getattr(self, name)]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        secrets = [variable for field in SECRETS for variable in self.given(field)]
        address = [self.variable(field) for field in ("url", "cloud_id") if getattr(self, field)]
        for exclusive in (address, secrets, self.given("username")):
            if len(exclusive) > 1:
                raise ValueError(f"{' and '.join(exclusive)} are set together; keep one.")
        for field, partner in (("username", "password"), ("password", "username")):
            if self.given(field) and not self.given(partner):
                raise ValueError(f"{self.given(field)[0]} needs {self.variable(partner)} or its _FILE; set that too.")
        if self.client_key_file and not self.client_cert_file:
            raise ValueError("ELASTICSEARCH_CLIENT_KEY_FILE needs ELASTICSEARCH_CLIENT_CERT_FILE; set that too.")
        if secrets and not address:
            raise ValueError(f"{secrets[0]} is set, but ELASTICSEARCH_URL is not; set it, or ELASTICSEARCH_CLOUD_ID.")
        return self


class TenantSettings(Settings):
    """The default connection's tenants, which the commands need to tell which manifests are denied."""

    prefix = "ROLEMAPPER_"

    tenants: Annotated[list[Tenant] | None, BeforeValidator(_read_json)] = Field(
        None, description="JSON: which other namespaces may use the default connection, and for what."
    )


class OwnerSettings(TenantSettings):
    """The settings that decide who may write which mapping. `plan` needs them to decide as the operator does."""

    namespaces: Annotated[tuple[Annotated[str, AfterValidator(check_label)], ...], Commas] = Field(
        (), description="The namespaces to watch, comma-separated. Default: all."
    )
    owner_id: str = Field(
        "default",
        description="Identifies this operator in each ownership marker. Kubernetes clusters that share an "
        "Elasticsearch each need their own ID.",
    )
    previous_owner_ids: Annotated[tuple[str, ...], Commas] = Field(
        (),
        description="Earlier owner IDs, comma-separated. This operator manages their mappings, and rewrites them "
        "with the current ID.",
    )

    @property
    def owner(self) -> Owner:
        return Owner(self.owner_id, frozenset(self.previous_owner_ids), frozenset(self.namespaces))


class OperatorSettings(OwnerSettings):
    """The settings of the operator's process."""

    kubeconfig: Path | None = Field(
        None, description="The kubeconfig to use, instead of those that kubectl would find."
    )
    context: str | None = Field(None, description="The kubeconfig's context, instead of its current one.")
    sweep_seconds: float = Field(
        30,
        gt=0,
        le=86400,
        description="The seconds between sweeps. A sweep compares a connection's mappings with the resources.",
    )
    listen: Annotated[tuple[str, int], BeforeValidator(_read_address)] = Field(
        "127.0.0.1:8080",  # The default is text, because --help shows it.
        validate_default=True,
        description="Where to serve /healthz, /readyz and /metrics.",
    )
    webhook_listen: Annotated[tuple[str, int] | None, BeforeValidator(_read_address)] = Field(
        None, description="Where to serve the admission webhook, as host:port. Default: nowhere."
    )
    webhook_cert_file: Path | None = Field(None, description="The webhook's PEM certificate.")
    webhook_key_file: Path | None = Field(None, description="The private key of the webhook's certificate.")
    leader_elect: bool = Field(False, description="Write only while holding a Lease, so that several replicas can run.")
    lease_name: Annotated[str, AfterValidator(check_object_name)] = Field(
        "rolemapper", description="The name of the leader election Lease, in the operator's own namespace."
    )
    log_format: Annotated[Literal["text", "json"], AnyCase] = Field("text", description="text or json.")
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = Field(
        "info", description="debug, info, warning or error. The audit trail is written at every level."
    )

    @model_validator(mode="after")
    def _check_webhook(self) -> Self:
        for field in ("webhook_cert_file", "webhook_key_file"):
            if self.webhook_listen and not getattr(self, field):
                raise ValueError(f"ROLEMAPPER_WEBHOOK_LISTEN needs {self.variable(field)}; set that too.")
        return self
