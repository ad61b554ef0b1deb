"""Builds TLS contexts from PEM text that is held in memory."""

import os
import re
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import certifi

_PEM_BLOCK = re.compile(rb"-----BEGIN [A-Z0-9 ]+-----[\w\s+/=:,-]*?-----END [A-Z0-9 ]+-----")


def context(authorities: str | None, client_certificate: str | None, *, skip_verify: bool) -> ssl.SSLContext:
    # create_default_context is avoided: from Python 3.13 it refuses a CA with no keyUsage, unlike Go and Java.
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    made.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Also trust an intermediate or a server's certificate.
    if skip_verify:
        made.check_hostname, made.verify_mode = False, ssl.CERT_NONE
    elif authorities:
        made.load_verify_locations(cadata=authorities)
    else:
        made.load_default_certs()
        made.load_verify_locations(certifi.where())
    if client_certificate:
        with _as_file(client_certificate) as path:
            made.load_cert_chain(path, password=b"")  # With no password, OpenSSL would prompt for one.
    return made


def server_context(certificate: bytes, key: bytes) -> ssl.SSLContext:
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with _as_file(check_client_certificate(certificate, key)) as path:
        made.load_cert_chain(path, password=b"")
    return made


def check_authorities(pem: bytes) -> str:
    text = _blocks(pem)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
    except (ssl.SSLError, ValueError):
        raise ValueError(
            "contains no PEM certificate; give the CA's certificate, which starts with -----BEGIN CERTIFICATE-----."
        ) from None
    return text


def check_client_certificate(certificate: bytes, key: bytes) -> str:
    text = _blocks(certificate + b"\n" + key)
    try:
        context(None, text or "none", skip_verify=True)
    except ssl.SSLError:
        raise ValueError("and its key are not a pair; give a PEM certificate and its own unencrypted key.") from None
    return text


def _blocks(pem: bytes) -> str:
    """Returns only the PEM blocks. A bundle may have comments in any alphabet, and `ssl` accepts only ASCII."""
    return "".join(block.decode() + "\n" for block in _PEM_BLOCK.findall(pem))


@contextmanager
def _as_file(text: str) -> Iterator[str]:
    """Yields a path to the text, as `ssl` reads keys only from files. On Linux it needs no writable file system."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("key"), "w") as file:
            print(text, file=file, flush=True)
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with tempfile.NamedTemporaryFile("w") as named:
            print(text, file=named, flush=True)
            yield named.name
