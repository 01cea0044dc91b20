"""Compiling beside the main thread, so that Ctrl-C acts at once and never lands inside LLVM or its callbacks."""

import threading
import time
from collections.abc import Callable
from typing import Any

from mcrim_fast.jit import halting
from mcrim_fast.support.sharing import starting_thread

_POLL_SECONDS = 0.05  # the longest that a halted thread goes on waiting for the compiler


class _Clock:
    """It counts seconds, but not those in which some thread compiles or loads a kernel."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._busy = 0
        # When it stopped, if it stands, and the seconds left out. One tuple, so that a reader needs no lock.
        self._state: tuple[float | None, float] = (None, 0.0)

    def __call__(self) -> float:
        stopped_at, lost = self._state
        return (stopped_at or time.monotonic()) - lost

    def _count(self, change: int) -> None:
        with self._lock:
            reading = self()
            now = time.monotonic()
            self._busy += change
            stopped_at = now if self._busy else None
            self._state = (stopped_at, now - reading)

    def __enter__(self) -> None:
        self._count(1)

    def __exit__(self, *_: object) -> None:
        self._count(-1)


clock = _Clock()


def interruptibly(compile_now: Callable[[], Any], meanwhile: Callable[[], None] = lambda: None) -> Any:
    """Make the call. If the caller is interrupted or halted, the work goes on, and a later call finds it done."""
    results: list[Any] = []
    errors: list[BaseException] = []
    under_way = threading.Lock()
    under_way.acquire()

    def work() -> None:
        try:
            with clock:
                results.append(compile_now())
        except BaseException as error:
            errors.append(error)
        under_way.release()

    if threading.current_thread() is threading.main_thread() or halting.is_serial():
        compiler = threading.Thread(target=work, name="mcrim compiler", daemon=False)
        starting_thread(compiler.start)
    else:
        work()
    while not under_way.acquire(timeout=_POLL_SECONDS):
        halting.check()
        meanwhile()
    meanwhile()
    if errors:
        raise errors[0]
    return results[0]
