import threading

import pytest

from rolemapper.connections.pool import Pool


def test_twenty_lanes_that_hang_take_few_threads_and_hold_up_no_other():
    pool, release, threads = Pool(), threading.Event(), set()

    def hang():
        threads.add(threading.current_thread())
        return release.wait()

    stuck = [pool.submit(lane, hang) for lane in range(20) for _ in range(30)]
    assert [pool.submit("healthy", lambda index=index: index).result(10) for index in range(30)] == list(range(30))
    release.set()
    assert all(future.result(10) for future in stuck)
    assert 20 <= len(threads) <= 96 + 20


def test_an_error_goes_to_whoever_takes_the_result_and_the_lane_goes_on():
    pool = Pool()
    with pytest.raises(ZeroDivisionError):
        pool.submit("lane", lambda: 1 / 0).result(10)
    assert pool.submit("lane", lambda: 1).result(10) == 1
