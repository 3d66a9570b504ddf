import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skpartmi._base import cached_property, few_threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    before = max(blas_threads())
    set_elsewhere(2)
    if blas_threads() != {2}:
        pytest.skip("Needs a BLAS whose threads are the whole process's.")
    yield
    set_elsewhere(before)


def set_elsewhere(count):
    thread = threading.Thread(target=threadpool_limits, args=(count, "blas"))
    thread.start()
    thread.join()


def test_the_limit_is_lifted_when_the_first_thread_leaves_first():
    has_entered, may_leave = threading.Event(), threading.Event()

    def second():
        with few_threads(10, 10):
            has_entered.set()
            may_leave.wait(30)

    thread = threading.Thread(target=second)
    with few_threads(10, 10):
        thread.start()
        has_entered.wait(30)
        assert blas_threads() == {1}
    may_leave.set()
    thread.join()
    assert blas_threads() == {2}


def test_another_thread_can_set_a_limit_afterwards():
    with few_threads(10, 10):
        pass
    set_elsewhere(1)
    assert blas_threads() == {1}


def test_two_threads_compute_cached_properties_at_once():
    meeting = threading.Barrier(2, timeout=10)

    class Waits:
        @cached_property
        def place(self):
            return meeting.wait()

    first, second = Waits(), Waits()
    thread = threading.Thread(target=lambda: first.place)
    thread.start()
    place = second.place
    thread.join()
    assert {place, first.place} == {0, 1}
