"""Turns a kubeconfig's user into a credential, with kubectl's order of precedence."""

import base64
import errno
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from rolemapper import tls
from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.kube.auth.kubeconfig import AuthError, AuthInfo, Cluster, Exec, Profile, content
from rolemapper.text.jsontext import Json, quote, shorten

_REREAD_SECONDS = 60
# At a terminal, someone may be logging in through a browser.
_PLUGIN_SECONDS, _ATTENDED_PLUGIN_SECONDS = 30, 300
_PLUGIN_EXTENSION = "client.authentication.k8s.io/exec"


@dataclass(frozen=True, repr=False)
class Credential:
    """What proves our identity to the API server: an Authorization header, a client certificate, or both."""

    authorization: str | None
    certificate: str | None  # PEM, with its key.
    expires_at: float  # The time of day.


def fetch(profile: Profile, clock: Clock = REAL_CLOCK) -> Credential:
    """Returns a credential for the profile's user, or raises `AuthError`."""
    user = profile.user
    certificate = _certificate_with_key(
        content(user.client_certificate_data, user.client_certificate), content(user.client_key_data, user.client_key)
    )
    authorization = _static_authorization(user) or (_from_auth_provider(profile) if user.auth_provider else None)
    if user.exec and not (authorization or certificate):
        return _from_plugin(user.exec, profile.cluster)
    return Credential(authorization, certificate, clock.now() + _REREAD_SECONDS)


def _static_authorization(user: AuthInfo) -> str | None:
    token = user.token
    try:
        token = content(b"", user.token_file).decode(errors="replace").strip() or token
    except AuthError:
        if not token:
            raise
    if user.username and not token:
        return "Basic " + base64.b64encode(f"{user.username}:{user.password}".encode()).decode()
    return _bearer(token)


def _bearer(token: str) -> str | None:
    if not ((token := token.strip()).isascii() and token.isprintable()):
        raise AuthError("the token contains a line break, or a character that is not ASCII")
    return f"Bearer {token}" if token else None


def _certificate_with_key(certificate: bytes, key: bytes) -> str | None:
    try:
        return tls.check_client_certificate(certificate, key) if certificate else None
    except ValueError:
        raise AuthError("the client certificate and its key are not a pair") from None


def _from_auth_provider(profile: Profile) -> str:
    """Returns an OpenID Connect token. The `kubernetes` package renews it, and saves it in the kubeconfig."""
    from kubernetes import client, config

    configuration = client.Configuration()
    try:
        with tempfile.TemporaryDirectory() as folder:  # The package copies keys to files.
            files = os.pathsep.join(map(str, profile.files))
            config.load_kube_config(files, profile.context, configuration, temp_file_path=folder)
            return str(configuration.api_key["BearerToken"])
    except Exception as error:  # noqa: BLE001  # It passes on whatever its OAuth libraries raise.
        raise AuthError(f"its auth-provider gave no token: {type(error).__name__}") from None


class _Status(BaseModel):
    model_config = ConfigDict(defer_build=True, alias_generator=to_camel)

    token: str | None = None
    client_certificate_data: str | None = None
    client_key_data: str | None = None
    expiration_timestamp: AwareDatetime | None = None


def _from_plugin(plugin: Exec, cluster: Cluster) -> Credential:
    try:
        status = _Status.model_validate(json.loads(_run(plugin, cluster))["status"])
    except (ValueError, LookupError, TypeError):  # The output is not quoted, since it may hold a credential.
        raise AuthError(f"the exec plugin {quote(plugin.command)} printed no ExecCredential") from None
    certificate = _certificate_with_key(
        (status.client_certificate_data or "").encode(), (status.client_key_data or "").encode()
    )
    if not ((authorization := _bearer(status.token or "")) or certificate):
        raise AuthError(f"the exec plugin {quote(plugin.command)} gave neither a token nor a certificate")
    expiry = status.expiration_timestamp
    return Credential(authorization, certificate, expiry.timestamp() if expiry else math.inf)


def _run(plugin: Exec, cluster: Cluster) -> bytes:
    subject, attended = f"the exec plugin {quote(plugin.command)}", sys.stderr.isatty()
    interactive = plugin.interactive_mode != "Never" and bool(sys.stdin) and sys.stdin.isatty()
    if plugin.interactive_mode == "Always" and not interactive:
        raise AuthError(f"{subject} needs a terminal")
    spec = {"interactive": interactive} | ({"cluster": _describe(cluster)} if plugin.provide_cluster_info else {})
    request = json.dumps({"apiVersion": plugin.api_version, "kind": "ExecCredential", "spec": spec}, default=str)
    try:
        done = subprocess.run(
            [plugin.command, *plugin.args],
            executable=_locate(plugin),
            env=os.environ | {item.name: item.value for item in plugin.env} | {"KUBERNETES_EXEC_INFO": request},
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=None if attended else subprocess.PIPE,
            timeout=_ATTENDED_PLUGIN_SECONDS if attended else _PLUGIN_SECONDS,
        )
    except OSError as error:
        raise _cannot_run(plugin, error.strerror or str(error)) from None
    except subprocess.TimeoutExpired as error:
        raise AuthError(f"{subject} had not finished after {error.timeout:.0f} s") from None
    if done.returncode:
        output = shorten(" ".join((done.stderr or b"").decode(errors="replace").split()), 500)
        raise AuthError(f"{subject} ended with status {done.returncode}" + (output and f": {output}"))
    return done.stdout


def _locate(plugin: Exec) -> str:
    """Finds the plugin's program on this process's PATH, as client-go does. `subprocess` would use the plugin's."""
    if os.sep in plugin.command:
        return plugin.command
    found = shutil.which(plugin.command, path=os.environ.get("PATH", ""))
    if not found:
        fix = "Install it on rolemapper's own PATH, since a PATH in its env is not searched, or give its full path"
        raise _cannot_run(plugin, os.strerror(errno.ENOENT), fix)
    if not Path(found).is_absolute():  # Go refuses this too, since any folder could then supply the program.
        raise _cannot_run(plugin, "PATH finds it relative to the current folder", "Give its full path")
    return found


def _cannot_run(plugin: Exec, cause: str, fix: str = "") -> AuthError:
    advice = filter(None, (" ".join(plugin.install_hint.split()).rstrip("."), fix))
    return AuthError(". ".join([f"the exec plugin {quote(plugin.command)} cannot be run: {cause}", *advice]))


def _describe(cluster: Cluster) -> Json:
    described = cluster.model_dump(
        include={"server", "tls_server_name", "insecure_skip_tls_verify", "proxy_url"},
        by_alias=True,
        exclude_defaults=True,
    )
    if authorities := cluster.authorities():
        described["certificate-authority-data"] = base64.b64encode(authorities).decode()
    extensions = {item.get("name"): item.get("extension") for item in cluster.extensions}
    return described | {"config": extensions.get(_PLUGIN_EXTENSION)}
