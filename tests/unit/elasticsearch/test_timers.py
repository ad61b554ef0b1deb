"""The timers of failover, of the retry and of the delivery probes, on a fake clock and with no network."""

import pytest

from rolemapper.clock import Clock
from rolemapper.elasticsearch.delivery import Delivery
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Dropped, Outage, Response
from rolemapper.elasticsearch.transport import CONNECT_SECONDS, Transport
from rolemapper.models.reasons import Reason

URLS = tuple(f"http://127.0.0.1:{port}" for port in (1, 2, 3))


class SteppedClock(Clock):
    seconds = 0.0

    def monotonic(self):
        return self.seconds


class FailingTransport(Transport):
    """A transport that sends nothing. Its first `failures` attempts each take `seconds`, and then raise `error`."""

    def __init__(self, urls, *, failures, seconds, error=Outage):
        self.clock, self.tried = SteppedClock(), []
        self.failures, self.seconds, self.error = failures, seconds, error
        super().__init__(Endpoint(urls), self.clock)

    def _attempt(self, url, *_):
        self.tried.append(url)
        if len(self.tried) <= self.failures:
            self.clock.seconds += self.seconds
            raise self.error(Reason.UNREACHABLE, f"{url} failed.")
        return Response(url, 200, True, None, b"{}", False)

    def get(self):
        return self.send("GET", "/", None, lambda: None)


def test_failover_continues_for_30_seconds():
    assert FailingTransport(URLS, failures=2, seconds=15).get().url == URLS[2]


def test_failover_stops_after_30_seconds_and_reports_the_first_url():
    transport = FailingTransport(URLS, failures=2, seconds=16)
    with pytest.raises(Outage, match=f"{URLS[0]} failed"):
        transport.get()
    assert transport.tried == [URLS[0], URLS[1]]


def test_the_next_call_starts_at_the_url_that_failover_had_no_time_for():
    transport = FailingTransport(URLS, failures=2, seconds=16)
    with pytest.raises(Outage):
        transport.get()
    assert transport.get().url == URLS[2]


def test_a_connection_that_is_dropped_soon_is_retried():
    assert FailingTransport(URLS[:1], failures=1, seconds=CONNECT_SECONDS, error=Dropped).get().repeated


def test_a_connection_that_is_dropped_late_is_not_retried():
    with pytest.raises(Dropped):
        FailingTransport(URLS[:1], failures=1, seconds=CONNECT_SECONDS + 0.1, error=Dropped).get()


@pytest.mark.parametrize(("seconds", "probes"), [(4.9, 1), (5, 2)])
def test_a_probe_is_trusted_for_5_seconds(seconds, probes):
    clock, paths = SteppedClock(), []

    def get(url, path):
        paths.append(path)
        return Response(url, 404, True, None, b"{}", False)

    delivery = Delivery(get, clock)
    delivery.check(URLS[0], "a/b")
    clock.seconds += seconds
    delivery.check(URLS[0], "a/b")
    assert len(paths) == probes
