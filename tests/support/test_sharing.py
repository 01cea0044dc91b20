import functools
import os
import threading
import time

import pytest

from mcrim_fast.support.sharing import Task, recall, results_of


def offered(call, threads):
    task = Task(call)
    task.offer(threads)
    return task


def shared(calls, threads):
    return results_of([offered(call, threads) for call in calls])


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_results_keep_the_order_of_the_calls(threads, count):
    assert shared([functools.partial(pow, n, 2) for n in range(count)], threads) == [n * n for n in range(count)]


def meeting(threads, then):
    """Calls that can end only if each has a thread of its own."""
    barrier = threading.Barrier(threads)
    return [lambda: (barrier.wait(30), then())[1]] * threads


def test_the_caller_is_one_of_the_threads():
    workers = set(shared(meeting(3, threading.get_ident), 3))
    assert len(workers) == 3
    assert threading.get_ident() in workers


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(in_caller):
    caller = threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        shared(meeting(2, lambda: 1 / ((threading.get_ident() == caller) != in_caller)), 2)


def test_a_fork_makes_the_call_that_a_helper_of_its_parent_had_begun(monkeypatch):
    begun, over, parent = threading.Event(), threading.Event(), os.getpid()
    task = offered(lambda: "child" if begun.is_set() else (begun.set(), over.wait(30)), 2)
    assert begun.wait(30)
    monkeypatch.setattr(os, "getpid", lambda: parent + 1)
    result = task.result()
    over.set()
    assert result == "child"


def test_a_recall_waits_for_the_call_that_has_begun_and_lets_no_other_begin():
    begun, done = threading.Event(), []
    tasks = [offered(lambda: (begun.set(), time.sleep(0.2), done.append("first")), 2)]
    tasks.append(offered(lambda: done.append("second"), 2))
    assert begun.wait(30)
    recall(tasks)
    assert done == ["first"]
    shared(meeting(2, int), 2)  # the helper has now passed all that was offered
    assert done == ["first"]
