"""Writes the log as text or as JSON. Each record is one line, whatever characters a user put into a name."""

import json
import logging
import sys
from collections.abc import Hashable
from datetime import UTC, datetime

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.telemetry.audit import AUDIT_LOGGER
from rolemapper.text.jsontext import Json, printable

_REPEAT_SECONDS = 30


def configure(format: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if format == "json" else _TextFormatter())
    # Libraries stay quiet at every level: their debug output holds whole bodies, and the kubernetes package's, Secrets.
    logging.basicConfig(handlers=[handler], level=max(logging.WARNING, _number(level)), force=True)
    logging.captureWarnings(True)
    logging.getLogger("rolemapper").setLevel(_number(level))
    logging.getLogger(AUDIT_LOGGER).setLevel(logging.INFO)
    # urllib3 quotes malformed responses, and a connection's URL may point anywhere.
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
    # kopf logs every retry as an error. The watch and the resync say the same once, with what it means.
    logging.getLogger("kopf").setLevel(logging.CRITICAL + 1)
    # Collecting an abandoned run of kopf can raise, and Python would print that over several bare lines.
    sys.unraisablehook = lambda raised: logging.getLogger(__name__).debug("Ignored: %r", raised.exc_value)


def _number(level: str) -> int:
    return logging.getLevelNamesMapping()[level.upper()]


class Throttle:
    """A rate limit for log messages, by topic. It is for failures that every resource would otherwise report."""

    def __init__(self, clock: Clock = REAL_CLOCK) -> None:
        self._clock = clock
        self._last: dict[Hashable, float] = {}

    def allows(self, topic: Hashable) -> bool:
        if topic in self._last and self._clock.monotonic() - self._last[topic] < _REPEAT_SECONDS:
            return False
        self._last[topic] = self._clock.monotonic()
        return True


class _JsonFormatter(logging.Formatter):
    def entry(self, record: logging.LogRecord) -> Json:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        entry = {"time": when, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        entry |= getattr(record, "fields", {})
        return entry | ({"traceback": self.formatException(record.exc_info)} if record.exc_info else {})

    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.entry(record))


class _TextFormatter(_JsonFormatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = self.entry(record)
        del entry["logger"]
        start = f"{entry.pop('time')} {entry.pop('level').upper():7} {entry.pop('message')}"
        pairs = (
            f"{key}={json.dumps(value, ensure_ascii=False, separators=(',', ':'))}" for key, value in entry.items()
        )
        return printable(" ".join([start, *pairs]))
