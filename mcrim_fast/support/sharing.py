"""Sharing calls out among the calling thread and helpers, for work that mostly releases the GIL.

The caller touches only locks and queues that are written in C. Ctrl-C can land between any two steps of those that
`concurrent.futures` uses, and leave one of them taken for good.
"""

import atexit
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from mcrim_fast.support.ctrl_c import starting_thread

Result = TypeVar("Result")
_Calls = queue.SimpleQueue[Callable[[], None] | None]


def _serve(calls: _Calls) -> None:
    for call in iter(calls.get, None):
        call()
        del call  # or an idle helper would keep its last samples
    calls.put(None)  # for the next helper


def _dismiss(calls: _Calls, helper: threading.Thread) -> None:
    """A kernel must not be running when the interpreter frees its machine code."""
    calls.put(None)
    helper.join()


@functools.cache
def _helpers(count: int, process: int) -> _Calls:
    """Each process gets its own pool, since a fork has none of its parent's threads."""
    calls: _Calls = queue.SimpleQueue()
    for _ in range(count):
        helper = threading.Thread(target=_serve, args=[calls], name="mcrim helper", daemon=True)
        starting_thread(helper.start)
        atexit.register(_dismiss, calls, helper)
    return calls


class Task(Generic[Result]):
    """A call that is made once: by a helper if one comes to it first, and else by whoever asks for the result."""

    def __init__(self, call: Callable[[], Result]) -> None:
        self._call = call
        self._process = os.getpid()
        self._is_offered = False
        self._helping = threading.Lock()
        self._results: list[Result] = []
        self._error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy makes the call anew."""
        return Task, (self._call,)

    def offer(self, threads: int) -> None:
        """Let one of `threads` - 1 helpers begin it. Keep the task somewhere first, so that it can be recalled."""
        if threads > 1:
            self._is_offered = True
            _helpers(threads - 1, self._process).put(self._help)

    def run(self) -> None:
        """Make the call now, in place of offering it."""
        self._results.append(self._call())

    def _help(self) -> None:
        with self._helping:
            try:
                if self._is_offered:
                    self._results.append(self._call())
            except BaseException as error:
                self._error = error

    def withdraw(self) -> None:
        """No helper begins it from now on."""
        self._is_offered = False

    def wait(self) -> None:
        """Wait until no helper works on it. In a fork none does, even if one had begun."""
        if self._process == os.getpid():
            with self._helping:
                pass

    def result(self) -> Result:
        self.withdraw()
        self.wait()
        if self._error is not None:
            raise self._error
        return self._results[0] if self._results else self._call()


def results_of(tasks: Sequence[Task[Result]]) -> list[Result]:
    """The caller works from the last task back, until it meets the helpers."""
    return [task.result() for task in reversed(tasks)][::-1]


def recall(tasks: Iterable[Task[Any]]) -> None:
    """On return, no helper works on any of these, and none will."""
    withdrawn = list(tasks)
    for task in withdrawn:
        task.withdraw()
    for task in withdrawn:
        task.wait()
