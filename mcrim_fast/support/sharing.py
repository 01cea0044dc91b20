"""Sharing calls out among the calling thread and helpers, for work that mostly releases the GIL."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

Result = TypeVar("Result")


@functools.lru_cache(4)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """A pool for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(count)


class Task(Generic[Result]):
    """A call that begins as soon as a helper is free. There are `threads` - 1 of those."""

    def __init__(self, call: Callable[[], Result], threads: int) -> None:
        self._call, self._process = call, os.getpid()
        self._future = _helpers(threads - 1, self._process).submit(call) if threads > 1 else None

    def withdraw(self) -> bool:
        """Whether no helper makes the call. In a fork none does, even if one had begun."""
        return self._future is None or self._process != os.getpid() or self._future.cancel()

    def result(self) -> Result:
        return self._call() if self._future is None or self.withdraw() else self._future.result()


def results_of(tasks: Sequence[Task[Result]]) -> list[Result]:
    """The caller works from the last task back, until it meets the helpers."""
    try:
        return [task.result() for task in reversed(tasks)][::-1]
    except BaseException:
        for task in tasks:
            task.withdraw()
        raise
