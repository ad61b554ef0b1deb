"""The webhook's certificate. The files are checked for each new connection, so a renewal needs no restart."""

import logging
import ssl
import threading
from pathlib import Path
from typing import Self

from rolemapper import tls
from rolemapper.settings import OperatorSettings, SettingsError
from rolemapper.text.jsontext import quote

log = logging.getLogger(__name__)


class Certificate:
    """A certificate and its key, read from two files. Creating one raises `SettingsError` if they are unusable."""

    def __init__(self, certificate: Path, key: Path) -> None:
        self._files = {"ROLEMAPPER_WEBHOOK_CERT_FILE": certificate, "ROLEMAPPER_WEBHOOK_KEY_FILE": key}
        self._lock = threading.Lock()
        self._logged_error: str | None = None
        self._pair = self._read()
        self._context = _load(self._pair)

    @classmethod
    def from_settings(cls, settings: OperatorSettings) -> Self | None:
        certificate, key = settings.webhook_cert_file, settings.webhook_key_file
        return cls(certificate, key) if settings.webhook_listen and certificate and key else None

    def context(self) -> ssl.SSLContext:
        """Returns the TLS context of the last valid pair. During a renewal, the two files may not match."""
        with self._lock:
            try:
                if (pair := self._read()) != self._pair:
                    self._context, self._pair = _load(pair), pair
                    log.info("The webhook has a new certificate.")
                self._logged_error = None
            except SettingsError as error:
                if str(error) != self._logged_error:
                    log.warning("The webhook keeps using its current certificate. %s", error)
                self._logged_error = str(error)
            return self._context

    def _read(self) -> list[bytes]:
        contents = []
        for variable, path in self._files.items():
            try:
                with path.open("rb") as file:
                    contents.append(file.read(2**20))
            except OSError as error:
                cause = f"cannot be read ({error.strerror}); check the path."
                raise SettingsError(f"{variable}: {quote(str(path))} {cause}") from None
        return contents


def _load(pair: list[bytes]) -> ssl.SSLContext:
    try:
        return tls.server_context(*pair)
    except ValueError as error:
        raise SettingsError(f"ROLEMAPPER_WEBHOOK_CERT_FILE {error}") from None
