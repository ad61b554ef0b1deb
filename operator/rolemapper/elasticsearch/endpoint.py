"""Everything needed to reach one Elasticsearch, gathered from the settings or from a connection and its Secrets."""

import base64
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeVar

from pydantic import SecretStr

from rolemapper import tls
from rolemapper.models.connection import Auth, ConnectionSpec, SecretKeyRef, Tls
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.settings import ElasticsearchSettings, SettingsError
from rolemapper.text.jsontext import quote

T = TypeVar("T")

# Returns the data of the Secret with this name, or raises a `Failure`.
ReadSecret = Callable[[str], dict[str, bytes]]

_MAX_FILE_BYTES = 2**20
_ECK_ADVICE = " If the cluster has TLS off, or a certificate of its own, use spec.urls instead of spec.eck."


@dataclass(frozen=True)
class Endpoint:
    """The URLs, credentials and TLS settings of one Elasticsearch cluster."""

    urls: tuple[str, ...]
    authorization: str | None = field(default=None, repr=False)
    authorities: str | None = field(default=None, repr=False)
    client_certificate: str | None = field(default=None, repr=False)
    skip_verify: bool = False
    # These fixes go into messages. They name either variables or spec fields, whichever configured the endpoint.
    login_advice: str = "set ELASTICSEARCH_USERNAME and ELASTICSEARCH_PASSWORD, or ELASTICSEARCH_API_KEY."
    tls_advice: str = ""

    @property
    def has_token(self) -> bool:
        return (self.authorization or "").startswith("Bearer ")

    @property
    def api_key_id(self) -> str | None:
        """The id of the API key that these credentials are, if they are one."""
        scheme, _, encoded = (self.authorization or "").partition(" ")
        with suppress(ValueError):
            if scheme == "ApiKey":
                return base64.b64decode(encoded + "==").partition(b":")[0].decode()  # The padding is optional.
        return None

    def security_warnings(self) -> list[StatusWarning]:
        return _warnings(self.urls if self.authorization else (), self.skip_verify)


def spec_warnings(spec: ConnectionSpec) -> list[StatusWarning]:
    """Returns the warnings that the connection's endpoint would have, without reading a Secret."""
    return _warnings((spec.urls or ()) if spec.auth else (), bool(spec.tls and spec.tls.insecure_skip_verify))


def _warnings(given_credentials: Iterable[str], skip_verify: bool) -> list[StatusWarning]:
    found = [
        Code.UNENCRYPTED.warning(f"The credentials go to {url} unencrypted; use https.")
        for url in given_credentials
        if url.startswith("http:")
    ]
    if skip_verify:
        text = (
            "Certificates are not verified (insecureSkipVerify), so anyone on the network path can steal the "
            "credentials; give the CA instead."
        )
        found.append(Code.UNVERIFIED.warning(text))
    return found


def _text(value: bytes) -> bytes:
    """Drops what `echo` and editors add around a value. Spaces stay: a password may end in one."""
    if value.startswith((b"\xff\xfe", b"\xfe\xff")):
        value = value.decode("utf-16", errors="replace").encode()
    if text := value.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n"):
        return text
    raise ValueError("is empty; fill it in.")


def _header_value(value: bytes) -> str:
    text = _text(value).strip()
    if not text or not all(0x21 <= byte <= 0x7E for byte in text):
        raise ValueError("contains a space, a line break or a character that is not ASCII; store only the value.")
    return text.decode()


def _basic(username: bytes, password: bytes) -> str:
    return "Basic " + base64.b64encode(username + b":" + password).decode()


def _api_key(value: bytes) -> str:
    key = _header_value(value)
    return "ApiKey " + (base64.b64encode(key.encode()).decode() if ":" in key else key)


def _bearer(value: bytes) -> str:
    return "Bearer " + _header_value(value)


def from_settings(settings: ElasticsearchSettings) -> Endpoint:
    """Returns the default connection's endpoint, or raises `SettingsError`. Each call reads the files again."""

    def read(name: str, convert: Callable[[bytes], T]) -> T | None:
        if not (value := getattr(settings, name, None)):
            name = f"{name}_file"
            if not (value := getattr(settings, name)):
                return None
        subject = settings.variable(name) + (f": {quote(str(value))}" if isinstance(value, Path) else "")
        try:
            return convert(_content(value))
        except OSError as error:
            raise SettingsError(f"{subject} cannot be read ({error.strerror}); check the path.") from None
        except ValueError as error:
            raise SettingsError(f"{subject} {error}") from None

    username, password = read("username", _text), read("password", _text)
    key = read("client_key", _text) or b""
    return Endpoint(
        settings.urls,
        _basic(username, password) if username and password else read("api_key", _api_key) or read("token", _bearer),
        read("ca", lambda pem: tls.check_authorities(_text(pem))),
        read("client_cert", lambda pem: tls.check_client_certificate(_text(pem), key)),
        settings.insecure_skip_verify,
    )


def _content(value: Path | SecretStr | str) -> bytes:
    if not isinstance(value, Path):
        return (value if isinstance(value, str) else value.get_secret_value()).encode(errors="surrogateescape")
    with value.open("rb") as file:
        content = file.read(_MAX_FILE_BYTES + 1)
    if len(content) > _MAX_FILE_BYTES:
        raise ValueError("is larger than 1 MiB; check the path.")
    return content


def from_spec(spec: ConnectionSpec, namespace: str, read_secret: ReadSecret) -> Endpoint:
    secrets = _Secrets(read_secret)
    options = spec.tls or Tls.parse({})
    authorization = authorities = certificate = None
    if spec.auth:
        authorization = _authorization(spec.auth, secrets)
    elif spec.eck and not options.client_cert_secret_ref:
        password = secrets.value("spec.eck", f"{spec.eck.name}-es-elastic-user", "elastic", _text)
        authorization = _basic(b"elastic", password)

    if reference := options.ca_secret_ref:
        authorities = secrets.value("spec.tls.caSecretRef", reference.name, reference.key, tls.check_authorities)
    elif spec.eck and not options.insecure_skip_verify:
        authorities = _authorities_of_eck(spec.eck.name, secrets)

    if pair := options.client_cert_secret_ref:
        path = "spec.tls.clientCertSecretRef"
        private = secrets.value(path, pair.name, "tls.key", _text)
        certificate = secrets.value(path, pair.name, "tls.crt", lambda pem: tls.check_client_certificate(pem, private))
    return Endpoint(
        spec.addresses(namespace),
        authorization,
        authorities,
        certificate,
        options.insecure_skip_verify,
        login_advice="add spec.auth" + (", or let a PKI realm accept the client certificate." if certificate else "."),
        tls_advice=_ECK_ADVICE if spec.eck else "",
    )


def _authorities_of_eck(cluster: str, secrets: "_Secrets") -> str:
    name = f"{cluster}-es-http-certs-public"
    try:
        # ECK leaves ca.crt out when it was given a certificate whose issuer it does not know.
        key = "ca.crt" if secrets.data("spec.eck", name).get("ca.crt") else "tls.crt"
        return secrets.value("spec.eck", name, key, tls.check_authorities)
    except Failure as failure:
        raise Failure(failure.reason, failure.message + _ECK_ADVICE) from None


def _authorization(auth: Auth, secrets: "_Secrets") -> str | None:
    user = str(auth.username)
    methods: dict[str, tuple[SecretKeyRef | None, Callable[[bytes], str]]] = {
        "passwordSecretRef": (auth.password_secret_ref, lambda value: _basic(user.encode(), _text(value))),
        "apiKeySecretRef": (auth.api_key_secret_ref, _api_key),
        "tokenSecretRef": (auth.token_secret_ref, _bearer),
    }
    for name, (reference, convert) in methods.items():
        if reference:
            return secrets.value(f"spec.auth.{name}", reference.name, reference.key, convert)
    return None


class _Secrets:
    """A cache of one connection's Secrets. Its failures name the field of the spec that refers to the Secret."""

    def __init__(self, read: ReadSecret) -> None:
        self._read = cache(read)

    def data(self, path: str, name: str) -> dict[str, bytes]:
        try:
            return self._read(name)
        except Failure as failure:
            raise Failure(failure.reason, f"{path}: {failure.message}") from None

    def value(self, path: str, name: str, key: str, convert: Callable[[bytes], T]) -> T:
        data = self.data(path, name)
        if key not in data:
            cause = f"Secret {name} has no key {quote(key)}; add it, or use one of {quote(sorted(data))}."
        else:
            try:
                return convert(data[key])
            except ValueError as error:
                cause = f"key {quote(key)} of Secret {name} {error}"
        raise Failure(Reason.SECRET_NOT_READY, f"{path}: {cause}")
