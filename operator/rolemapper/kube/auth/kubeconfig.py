"""Finds the cluster and the user that kubectl would use.

The `kubernetes` package is not used for this. It takes the last file's context instead of the first's, and drops `as`.
"""

import base64
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from rolemapper.settings import SettingsError
from rolemapper.text.jsontext import Json, printable, quote

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_IMPERSONATION = {"as_user", "as_uid", "as_groups", "as_user_extra"}


class AuthError(Exception):
    """A kubeconfig or a credential that cannot be used. The message is a clause, and never repeats a credential."""


def _relative_to_file(path: str, info: ValidationInfo) -> str:
    return str(info.context / path) if info.context else path


def _command(command: str, info: ValidationInfo) -> str:
    return _relative_to_file(command, info) if os.sep in command else command


def _server(url: str) -> str:
    """Returns the server's URL without credentials, because it appears in the log."""
    parts = urlsplit(url if "://" in url else f"http://{url}")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"


File = Annotated[str, AfterValidator(_relative_to_file)]
Data = Annotated[bytes, AfterValidator(base64.b64decode)]


class _Contradiction(ValueError):
    """Settings that are valid alone, but not together. The message names them and the fix, and quotes no value."""


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, defer_build=True, coerce_numbers_to_str=True, alias_generator=lambda name: name.replace("_", "-")
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, given: Any) -> Any:
        """Drops null and empty values. Go treats them as absent, and tools write both."""
        return {key: v for key, v in given.items() if v not in (None, "")} if isinstance(given, dict) else given


class Variable(_Section):
    """An environment variable for an exec plugin."""

    name: str
    value: str = ""


class Exec(_Section):
    """A kubeconfig's exec plugin, which is a program that prints a credential."""

    api_version: str = Field(alias="apiVersion")
    command: Annotated[str, AfterValidator(_command)]
    args: list[str] = []
    env: list[Variable] = []
    install_hint: str = Field("", alias="installHint")
    provide_cluster_info: bool = Field(False, alias="provideClusterInfo")
    interactive_mode: Literal["Never", "IfAvailable", "Always"] = Field("IfAvailable", alias="interactiveMode")


class AuthInfo(_Section):
    """A kubeconfig's user: where its credential comes from, and whom it impersonates."""

    token: str = ""
    token_file: File = Field("", alias="tokenFile")
    username: str = ""
    password: str = ""
    client_certificate: File = ""
    client_certificate_data: Data = b""
    client_key: File = ""
    client_key_data: Data = b""
    exec: Exec | None = None
    auth_provider: Json | None = None
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: list[str] = []
    as_user_extra: dict[str, list[str]] = {}

    @model_validator(mode="after")
    def _check_impersonation(self) -> Self:
        """Refuses impersonation that names no user. Ignoring it would leave the credential's full rights."""
        settings = {"as-uid": self.as_uid, "as-groups": self.as_groups, "as-user-extra": self.as_user_extra}
        for name, value in settings.items():
            if value and not self.as_user:
                raise _Contradiction(f'{name} is set without "as", so name a user in "as" or remove {name}')
        return self


class Cluster(_Section):
    """A kubeconfig's cluster: the API server's address, and how to reach and verify it."""

    server: Annotated[str, AfterValidator(_server)]
    certificate_authority: File = ""
    certificate_authority_data: Data = b""
    insecure_skip_tls_verify: bool = False
    tls_server_name: str = ""
    proxy_url: str = ""
    extensions: list[Json] = []

    @model_validator(mode="after")
    def _check_verification(self) -> Self:
        """Refuses a CA that would not be used. Like kubectl, it ignores both settings for a server without TLS."""
        has_authority = self.certificate_authority or self.certificate_authority_data
        if self.has_tls and has_authority and self.insecure_skip_tls_verify:
            name = "certificate-authority" if self.certificate_authority else "certificate-authority-data"
            raise _Contradiction(
                f"{name} and insecure-skip-tls-verify contradict each other, "
                "so remove insecure-skip-tls-verify to have the server verified"
            )
        return self

    @property
    def has_tls(self) -> bool:
        return self.server.startswith("https:")

    def authorities(self) -> bytes:
        return content(self.certificate_authority_data, self.certificate_authority)


class _Context(_Section):
    cluster: str
    user: str = ""
    namespace: str = ""


class _Named(_Section):
    model_config = ConfigDict(extra="allow")

    name: str = ""


class _File(_Section):
    current_context: str = ""
    clusters: list[_Named] = []
    users: list[_Named] = []
    contexts: list[_Named] = []


@dataclass(frozen=True, repr=False)
class Profile:
    """The cluster, the user and the namespace that a context selects."""

    cluster: Cluster
    user: AuthInfo
    namespace: str
    context: str | None = None  # None for the pod's service account.
    files: tuple[Path, ...] = ()


def content(inline: bytes, path: str) -> bytes:
    try:
        return inline or (Path(path).read_bytes() if path else b"")
    except OSError as error:
        raise AuthError(f"{quote(path)} cannot be read: {error.strerror}") from None


@dataclass(frozen=True)
class Source:
    """Where the profile comes from: `--kubeconfig`, KUBECONFIG, ~/.kube/config or else the pod's service account."""

    kubeconfig: Path | None = None
    context: str | None = None

    @property
    def _listed(self) -> str:
        return str(self.kubeconfig or os.environ.get("KUBECONFIG") or "~/.kube/config")

    def load(self) -> Profile:
        """Reads the files and returns the selected profile, or raises `AuthError`."""
        names = [self._listed] if self.kubeconfig else filter(None, self._listed.split(os.pathsep))
        paths = [Path(os.path.expanduser(name)).absolute() for name in names]  # noqa: PTH111  # HOME may be unknown.
        files = {path: _read(path) for path in paths if self.kubeconfig or path.exists()}
        context = self.context or next(filter(None, (file.current_context for file in files.values())), None)
        if context:
            return _select(files, context)
        if "KUBERNETES_SERVICE_HOST" in os.environ and not self.kubeconfig:
            return _pod_profile()
        raise AuthError("it has no current-context, and --context names none" if files else "there is no such file")

    def refusal(self, cause: AuthError) -> SettingsError:
        setting = "--kubeconfig" if self.kubeconfig else "KUBECONFIG"
        return SettingsError(
            f"{setting}: {printable(self._listed)} is not a usable kubeconfig ({printable(str(cause))}); correct it, "
            "use another kubeconfig, or run in a pod."
        )


S = TypeVar("S", bound=_Section)


def _read(path: Path) -> _File:
    text = content(b"", str(path))
    with suppress(ValueError, RecursionError):  # JSON may be indented with tabs, which YAML may not.
        return _parse(_File, json.loads(text), path, "")
    try:
        return _parse(_File, yaml.safe_load(text), path, "")
    except (yaml.YAMLError, ValueError, RecursionError):  # Its text would quote the file, and so perhaps a token.
        raise AuthError(f"{path.name} is not YAML") from None


def _parse(model: type[S], body: object, path: Path, place: str) -> S:
    try:
        return model.model_validate({} if body is None else body, context=path.parent)
    except ValidationError as error:
        problem = error.errors()[0]
        if isinstance(cause := problem.get("ctx", {}).get("error"), _Contradiction):
            raise AuthError(f"in {path.name}, {place}{cause}") from None
        field = ".".join(map(str, problem["loc"])) or "its content"
        state = "missing" if problem["type"] == "missing" else "malformed"
        raise AuthError(f"in {path.name}, {place}{field} is {state}") from None


def _select(files: dict[Path, _File], name: str) -> Profile:
    context = _entry(files, _Context, "context", name)
    cluster = _entry(files, Cluster, "cluster", context.cluster)
    user = _entry(files, AuthInfo, "user", context.user) if context.user else AuthInfo.model_validate({})
    if not cluster.has_tls:  # kubectl sends no credentials in the clear. `kubectl proxy` adds its own.
        user = AuthInfo.model_validate(user.model_dump(include=_IMPERSONATION, by_alias=True))
    return Profile(cluster, user, context.namespace or _default_namespace(), name, tuple(files))


def _default_namespace() -> str:
    """Returns the namespace for a context that names none. A pod is recognised by the same signs as in client-go."""
    has_service = os.environ.get("KUBERNETES_SERVICE_HOST") and os.environ.get("KUBERNETES_SERVICE_PORT")
    with suppress(OSError):
        if has_service and _POD_NAMESPACE.with_name("token").is_file():
            return _pod_namespace()
    return "default"


def _pod_namespace() -> str:
    """Returns the pod's namespace, or raises `OSError`."""
    return os.environ.get("POD_NAMESPACE") or _POD_NAMESPACE.read_text().strip() or "default"


def _entry(files: dict[Path, _File], model: type[S], kind: str, name: str) -> S:
    """Returns the named entry from the first file that has it. Entries that are not used are never validated."""
    for path, file in files.items():
        found = [entry for entry in getattr(file, f"{kind}s") if entry.name == name]
        if len(found) > 1:
            raise AuthError(f"{path.name} has the {kind} {quote(name)} twice")
        if found:
            return _parse(model, getattr(found[0], kind, None), path, f"the {kind} {quote(name)}: ")
    if kind == "user":
        return model.model_validate({})
    known = sorted({entry.name for file in files.values() for entry in getattr(file, f"{kind}s")})
    raise AuthError(f"it has no {kind} {quote(name)}, only {quote(known)}")


def _pod_profile() -> Profile:
    from kubernetes import client, config

    configuration = client.Configuration()
    try:
        config.load_incluster_config(configuration)
        namespace = _pod_namespace()
    except (config.ConfigException, OSError) as error:
        cause = printable(str(error)).rstrip(".")
        raise SettingsError(
            f"The pod's service account cannot be used ({cause}); mount its token, or set KUBECONFIG."
        ) from None
    cluster = {"server": configuration.host, "certificate-authority": configuration.ssl_ca_cert}
    user = {"tokenFile": config.incluster_config.SERVICE_TOKEN_FILENAME}
    return Profile(Cluster.model_validate(cluster), AuthInfo.model_validate(user), namespace)
