"""The executor on threads of the command's own process."""

import gc
import threading
import weakref
from operator import add, truediv

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from granular.core.memory import allowed
from pipelines.platform.memory import container_limit
from pipelines.platform.threads import OnThreads


@pytest.fixture
def threads():
    with OnThreads.start(2) as executor:
        yield executor


def test_a_task_takes_the_results_of_others_however_they_are_nested(threads):
    one, two = threads.submit(int, "1"), threads.submit(int, "2")
    nested = threads.submit(repr, [one, {"two": (two, two)}, None])
    assert threads.gather([nested, one], "Sums") == ["[1, {'two': (2, 2)}, None]", 1]


def test_products_take_one_thread_as_on_a_worker_and_only_meanwhile():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with OnThreads.start(2) as threads:
            assert threads.gather([threads.submit(blas_threads)], "Asking") == [{1}]
        assert blas_threads() == {2}


def test_a_task_that_waits_for_another_holds_no_thread(threads):
    go = threading.Event()
    follower = threads.submit(add, threads.submit(go.wait, 60), 1)
    threads.submit(go.set)
    assert threads.gather([follower], "Sums") == [2]


def test_a_result_is_used_before_later_work_begins():
    go, order = threading.Event(), []
    with OnThreads.start(1) as one:
        follower = one.submit(order.append, one.submit(go.wait, 60))
        later = one.submit(order.append, "later")
        go.set()
        one.gather([follower, later], "Order")
    assert order == [True, "later"]


def test_an_error_reaches_whoever_needs_the_result(threads):
    follower = threads.submit(add, threads.submit(truediv, 1, 0), 1)
    with pytest.raises(ZeroDivisionError):
        threads.gather([follower], "Sums")


def test_a_result_that_nobody_needs_is_freed_at_once():
    gc.disable()
    try:
        with OnThreads.start(1) as one:
            watch = one.submit(weakref.ref, one.submit(np.zeros, 3))
            one.gather([watch], "Arrays")
            assert one.gather([watch, one.submit(int)], "Arrays")[0]() is None
    finally:
        gc.enable()


def test_tasks_know_the_memory_of_their_container(threads, tmp_path):
    assert threads.gather([threads.submit(allowed.get)], "Memory") == [container_limit()]
    (tmp_path / "memory.high").write_text("max\n")
    (tmp_path / "memory.max").write_text("1048576\n")
    assert container_limit(tmp_path) == 1 << 20
