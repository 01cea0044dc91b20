"""Compiling beside the main thread, so that Ctrl-C acts at once and never lands inside LLVM or its callbacks."""

import threading
import time
from collections.abc import Callable
from typing import Any

from mcrim_fast.jit import halting
from mcrim_fast.support import ctrl_c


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

    def work() -> Any:
        with clock:
            return compile_now()

    def between_waits() -> None:
        halting.check()
        meanwhile()

    if threading.current_thread() is threading.main_thread() or halting.is_serial():
        result = ctrl_c.on_new_thread(work, "mcrim compiler", daemon=False, meanwhile=between_waits)
    else:
        result = work()
    meanwhile()
    return result
