"""Checks and normalises Elasticsearch's addresses. No message repeats a refused URL, which may hold a password."""

import base64
import hashlib
import ipaddress
import re
from collections.abc import Iterable
from urllib.parse import urlsplit

_EXAMPLE = "write it like https://elasticsearch.example.com:9200"
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-f:.]*:[0-9a-f:.]*")


def check_url(url: str) -> str:
    """Returns the URL without a trailing slash."""
    try:
        parts = urlsplit(url)
        parts.port  # noqa: B018  # Raises on a bad port.
    except ValueError:
        raise ValueError(f"has a malformed host or port; {_EXAMPLE}.") from None
    if parts.scheme not in ("http", "https"):
        raise ValueError(f"must start with https:// or http://; {_EXAMPLE}.")
    if "@" in url:
        raise ValueError("must not contain credentials; give the user name and password separately.")
    if not _HOST.fullmatch(parts.hostname or "") or not url.isprintable() or re.search(r"[\s\\]", url):
        raise ValueError(f"has no valid host, or contains a space; {_EXAMPLE}.")
    if "?" in url or "#" in url:
        raise ValueError(f"must not have a query or a fragment; {_EXAMPLE}.")
    return parts.geturl().rstrip("/")


def cloud_url(cloud_id: str) -> str:
    """Returns the URL in a Cloud ID, which is `label:` and the base64 of `domain[:port]$es-id[:port]$kibana-id`."""
    encoded = cloud_id.strip().rpartition(":")[2]
    try:
        parent, cluster, *_ = base64.b64decode(encoded.rstrip("=") + "==").decode().split("$")
        domain, _, port = parent.partition(":")
        host, _, own_port = cluster.partition(":")
        return check_url(f"https://{host}.{domain}:{own_port or port or 443}")
    except ValueError:
        raise ValueError("is not a Cloud ID; copy it again from the deployment's page in Elastic Cloud.") from None


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def normalise_url(url: str) -> str:
    """Returns the canonical spelling of an address: its host in lower case, and with its port."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.hostname}:{parts.port or (443 if parts.scheme == 'https' else 80)}{parts.path}"


def address_hash(urls: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(sorted(urls)).encode()).hexdigest()[:12]
