"""The spec of an ElasticsearchConnection."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from rolemapper.models.addresses import check_url, cloud_url
from rolemapper.models.names import check_label
from rolemapper.models.problems import Problem, Spec, cel
from rolemapper.models.routes import ObjectName
from rolemapper.models.tenants import Tenant
from rolemapper.text.jsontext import Json

MAX_URLS = 16

_ONE_ADDRESS = "set exactly one of urls, cloudId and eck"
_ONE_METHOD = "set username with passwordSecretRef, or apiKeySecretRef alone, or tokenSecretRef alone"
_METHODS = ("passwordSecretRef", "apiKeySecretRef", "tokenSecretRef")
_ADDRESSES = ("urls", "cloudId", "eck")


def _exactly_one(fields: tuple[str, ...]) -> str:
    return f"[{', '.join(f'has(self.{field})' for field in fields)}].exists_one(given, given)"


def _check_cloud_id(cloud_id: str) -> str:
    cloud_url(cloud_id)
    return cloud_id


class SecretRef(Spec):
    """A reference to a Secret."""

    name: ObjectName = Field(description="The name of a Secret in the connection's own namespace.")


class SecretKeyRef(SecretRef):
    """A reference to one key of a Secret."""

    key: str = Field(description="The key in that Secret.")


class Eck(Spec):
    """A reference to a cluster that ECK runs."""

    # The name must be a DNS label, or it could send ECK's password to a host other than ECK's Service.
    name: Annotated[str, AfterValidator(check_label)] = Field(description="The name of ECK's Elasticsearch resource.")


class Auth(Spec):
    """The credentials of a connection."""

    model_config = ConfigDict(
        json_schema_extra=cel(
            f"{_exactly_one(_METHODS)} && has(self.username) == has(self.passwordSecretRef)", _ONE_METHOD
        )
    )

    username: str | None = Field(None, description="The user to log in as, with passwordSecretRef.")
    password_secret_ref: SecretKeyRef | None = Field(
        None, description="The Secret key that contains the user's password."
    )
    api_key_secret_ref: SecretKeyRef | None = Field(
        None, description="The Secret key that contains an API key, encoded or as `id:key`."
    )
    token_secret_ref: SecretKeyRef | None = Field(None, description="The Secret key that contains a bearer token.")

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if len(data.keys() & _METHODS) != 1 or ("username" in data) != ("passwordSecretRef" in data):
            yield Problem((), f"{_ONE_METHOD}.")


class Tls(Spec):
    """The TLS settings of a connection."""

    ca_secret_ref: SecretKeyRef | None = Field(
        None, description="PEM certificates to trust, instead of the public authorities."
    )
    client_cert_secret_ref: SecretRef | None = Field(
        None, description="A client certificate, in the keys `tls.crt` and `tls.key`."
    )
    insecure_skip_verify: bool = Field(
        False,
        description="Skip verifying Elasticsearch's certificate. Warning: anyone on the network path can then "
        "steal the credentials.",
    )


class ConnectionSpec(Spec):
    """Where Elasticsearch is, how to log in to it, and who may use it."""

    model_config = ConfigDict(json_schema_extra=cel(_exactly_one(_ADDRESSES), _ONE_ADDRESS))

    urls: (
        Annotated[list[Annotated[str, AfterValidator(check_url)]], Field(min_length=1, max_length=MAX_URLS)] | None
    ) = Field(None, description="The http or https URLs of one cluster. When one URL fails, the next is tried.")
    cloud_id: Annotated[str, AfterValidator(_check_cloud_id)] | None = Field(
        None, description="An Elastic Cloud deployment's Cloud ID."
    )
    eck: Eck | None = Field(
        None,
        description="A cluster that ECK runs in this namespace. The operator uses that cluster's Service, CA and "
        "`elastic` user, unless auth or tls overrides them.",
    )
    auth: Auth | None = Field(None, description="Credentials that have the cluster privilege `manage_security`.")
    tls: Tls | None = Field(
        None, description="The certificate authorities to trust, and an optional client certificate."
    )
    tenants: list[Tenant] | None = Field(
        None,
        description="Which other namespaces may use this connection, and for which roles and names. The connection's "
        "own namespace may do anything. Warning: a list, even an empty one, also applies to existing mappings, and "
        "the operator removes those that it no longer allows.",
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if len(data.keys() & _ADDRESSES) != 1:
            yield Problem((), f"{_ONE_ADDRESS}.")

    def addresses(self, namespace: str) -> tuple[str, ...]:
        if self.eck:
            return (f"https://{self.eck.name}-es-http.{namespace}.svc:9200",)
        return (cloud_url(self.cloud_id),) if self.cloud_id else tuple(self.urls or ())
