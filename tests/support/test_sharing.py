import functools
import threading

import pytest

from mcrim_fast.support.sharing import results_of


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_results_keep_the_order_of_the_calls(threads, count):
    assert results_of([functools.partial(pow, n, 2) for n in range(count)], threads) == [n * n for n in range(count)]


def meeting(threads, then):
    """Calls that can end only if each has a thread of its own."""
    barrier = threading.Barrier(threads)
    return [lambda: (barrier.wait(30), then())[1]] * threads


def test_the_caller_is_one_of_the_threads():
    workers = set(results_of(meeting(3, threading.get_ident), 3))
    assert len(workers) == 3
    assert threading.get_ident() in workers


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(in_caller):
    caller = threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        results_of(meeting(2, lambda: 1 / ((threading.get_ident() == caller) != in_caller)), 2)
