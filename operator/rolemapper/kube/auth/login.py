"""Keeps the operator logged in to the API server. All threads share one credential until it expires or is refused."""

import math
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import urllib3

from rolemapper import __version__, tls
from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.kube.auth import credentials
from rolemapper.kube.auth.credentials import Credential
from rolemapper.kube.auth.kubeconfig import AuthError, AuthInfo, Profile, Source
from rolemapper.kube.auth.proxies import Proxy, proxy_for
from rolemapper.settings import SettingsError

_POOL_SIZE = 48


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """The TLS and proxy settings that both urllib3 and aiohttp connect with, and urllib3's connection pool."""

    trust: tuple[object, ...]  # Its inputs. The channel and its connections are reused while these stay the same.
    context: ssl.SSLContext
    server_name: str | None
    proxy: Proxy | None
    pool: urllib3.PoolManager


@dataclass(frozen=True, eq=False, repr=False)
class Session:
    """A credential, with the profile that it came from and the channel that it is sent over."""

    profile: Profile
    credential: Credential
    channel: Channel

    @property
    def headers(self) -> list[tuple[str, str]]:
        authorization = [("Authorization", value)] if (value := self.credential.authorization) else []
        return [("User-Agent", f"rolemapper/{__version__}"), *authorization, *_impersonation(self.profile.user)]


class Authenticator:
    """Provides the current session, and renews it. Creating one raises `SettingsError` if the first login fails."""

    def __init__(self, source: Source, clock: Clock = REAL_CLOCK) -> None:
        try:
            self.profile = profile = source.load()
            credential = credentials.fetch(profile, clock)
            self._session = Session(profile, credential, _channel(profile, credential))
        except AuthError as cause:
            raise source.refusal(cause) from None
        self._source = replace(source, context=profile.context)  # `kubectl config use-context` must not move us.
        self._clock, self._lock = clock, threading.Lock()
        self._failure, self._failed_at = "", -math.inf

    def session(self) -> Session:
        """Returns the current session, which is renewed first if it has expired. Raises `AuthError`."""
        session = self._session
        return session if self._clock.now() < session.credential.expires_at else self.renew(session)

    def renew(self, stale: Session, *, keep_credential: bool = False) -> Session:
        """Returns a new session from the files. Threads that ask together share one attempt, and its failure too."""
        asked_at = self._clock.monotonic()
        with self._lock:
            if self._session is stale:
                if self._failed_at >= asked_at:
                    raise AuthError(self._failure)
                try:
                    profile = self._reread()
                    kept = keep_credential and profile.user == stale.profile.user
                    credential = stale.credential if kept else credentials.fetch(profile, self._clock)
                    self._session = Session(profile, credential, _channel(profile, credential, stale.channel))
                except (AuthError, SettingsError) as failure:
                    self._failure, self._failed_at = str(failure), self._clock.monotonic()
                    raise AuthError(self._failure) from None
            return self._session

    def _reread(self) -> Profile:
        """Returns the profile as the files have it now, unless they are unusable or lead to another server."""
        with suppress(AuthError, SettingsError):
            profile = self._source.load()
            if (profile.context, profile.cluster.server) == (self.profile.context, self.profile.cluster.server):
                return profile
        return self._session.profile


def _impersonation(user: AuthInfo) -> list[tuple[str, str]]:
    headers = [("User", user.as_user), ("Uid", user.as_uid), *(("Group", group) for group in user.as_groups)]
    headers += [
        (f"Extra-{quote(key, safe='')}", value) for key, values in user.as_user_extra.items() for value in values
    ]
    return [(f"Impersonate-{name}", value) for name, value in headers if value]


def _channel(profile: Profile, credential: Credential, earlier: Channel | None = None) -> Channel:
    cluster = profile.cluster
    pem, proxy = cluster.authorities() if cluster.has_tls else b"", proxy_for(cluster)
    trust = (pem, cluster, credential.certificate)
    if earlier and earlier.trust == trust:
        return earlier
    try:
        authorities = tls.check_authorities(pem) if pem else None
    except ValueError:
        raise AuthError("its certificate-authority contains no PEM certificate") from None
    context = tls.context(authorities, credential.certificate, skip_verify=cluster.insecure_skip_tls_verify)
    if cluster.insecure_skip_tls_verify:  # urllib3 would warn at every call. The operator warns once.
        urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
    name = cluster.tls_server_name or None
    options: dict[str, Any] = {"ssl_context": context, "cert_reqs": context.verify_mode, "server_hostname": name}
    if proxy:
        pool: urllib3.PoolManager = urllib3.ProxyManager(
            proxy.url, proxy_headers=proxy.headers, proxy_ssl_context=context, maxsize=_POOL_SIZE, **options
        )
    else:
        pool = urllib3.PoolManager(maxsize=_POOL_SIZE, **options)
    return Channel(trust, context, name, proxy, pool)
