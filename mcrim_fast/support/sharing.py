"""Sharing calls out among the calling thread and helpers, for work that mostly releases the GIL."""

import collections
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


@functools.lru_cache(4)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """A pool for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(count)


def results_of(calls: Sequence[Callable[[], Result]], threads: int) -> list[Result]:
    """Each thread takes the next call when it is free. The caller works too, which saves waking it for every result."""
    if threads == 1:
        return [call() for call in calls]
    waiting, results = collections.deque(enumerate(calls)), {}

    def work() -> None:
        while True:
            try:
                number, call = waiting.popleft()
            except IndexError:
                return
            results[number] = call()

    helpers = [_helpers(threads - 1, os.getpid()).submit(work) for _ in range(min(threads, len(calls)) - 1)]
    try:
        work()
    finally:
        waiting.clear()  # after an error or Ctrl-C, no further call begins
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[number] for number in range(len(calls))]
