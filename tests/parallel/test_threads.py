import signal
import threading

import pytest

from hlba_hpc.parallel.threads import run_on_threads
from tests.commands import wait_until
from tests.parallel import programs


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_collectives_equal_plain_indexing(count):
    assert run_on_threads(count, programs.collectives) == 0


def test_an_exception_on_one_thread_ends_all_and_is_the_one_raised():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError, match="planted"):
        run_on_threads(3, programs.bug_on_the_last_rank)
    assert threading.active_count() == before


def test_ctrl_c_ends_all():
    def endless(world):
        world.sizes(0)
        if world.rank == 0:
            signal.raise_signal(signal.SIGINT)
        while True:
            world.sizes(0)

    before = threading.active_count()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        run_on_threads(3, endless)
    signal.signal(signal.SIGINT, previous)
    wait_until(lambda: threading.active_count() == before, 10)
