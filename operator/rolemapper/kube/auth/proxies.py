"""Chooses the proxy for the API server as Go does, and so as kubectl does."""

import base64
import ipaddress
import os
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from rolemapper.kube.auth.kubeconfig import Cluster
from rolemapper.models.addresses import is_loopback
from rolemapper.settings import SettingsError
from rolemapper.text.jsontext import quote


class Proxy(NamedTuple):
    """An HTTP proxy, and the headers that authenticate to it."""

    url: str  # With no credentials, so that no library's message can repeat them.
    headers: dict[str, str]


def proxy_for(cluster: Cluster) -> Proxy | None:
    if cluster.proxy_url:
        return _parse("The kubeconfig's proxy-url", cluster.proxy_url)
    variable = "HTTPS_PROXY" if cluster.has_tls else "HTTP_PROXY"
    if not (url := _setting(variable)) or is_loopback(cluster.server):
        return None
    server = urlsplit(cluster.server)
    exempt = any(_exempts(entry.strip().lower(), server) for entry in _setting("NO_PROXY").split(","))
    return None if exempt else _parse(variable, url)


def _setting(variable: str) -> str:
    return os.environ.get(variable) or os.environ.get(variable.lower(), "")


def _exempts(entry: str, server: SplitResult) -> bool:
    """Returns whether a NO_PROXY entry matches. It is `*`, a network, or an address or domain with an optional port."""
    host, port = server.hostname or "", server.port or (443 if server.scheme == "https" else 80)
    if entry in ("", "*"):
        return entry == "*"
    name = entry.removesuffix(f":{port}").strip("[]")
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == name or host.endswith("." + name.removeprefix("*.").removeprefix("."))
    with suppress(ValueError):
        return address in ipaddress.ip_network(name, strict=False)
    return False


def _parse(setting: str, url: str) -> Proxy:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if not parts.hostname or parts.port == 0:
            raise ValueError
    except ValueError:
        raise SettingsError(f"{setting} is not a URL; write it like http://proxy.example.com:3128.") from None
    if parts.scheme not in ("http", "https"):
        raise SettingsError(
            f"{setting} names a {quote(parts.scheme)} proxy, and only http and https are supported; use one of those, "
            "or run `kubectl proxy` and point a kubeconfig at that."
        )
    headers = {}
    if parts.username is not None:
        pair = unquote_to_bytes(parts.username) + b":" + unquote_to_bytes(parts.password or "")
        headers["Proxy-Authorization"] = "Basic " + base64.b64encode(pair).decode()
    return Proxy(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}", headers)
