"""For callers that bring their own threads: kernels stay on those, and can be told to stop."""

import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


class Halted(Exception):
    """Raised in place of the next piece of work, on a thread that was told to stop."""


class _ThisThread(threading.local):
    is_halted: Callable[[], bool] | None = None


_this_thread = _ThisThread()


def serially(call: Callable[[], Result], is_halted: Callable[[], bool]) -> Result:
    """Make the call, with its kernels kept on this thread. Once `is_halted()`, they raise `Halted`.

    This is no context manager, since Ctrl-C can land between such a one and its block, and then nothing is undone.
    """
    before = _this_thread.is_halted
    try:
        _this_thread.is_halted = is_halted
        return call()
    finally:
        _this_thread.is_halted = before


def is_serial() -> bool:
    return _this_thread.is_halted is not None


def check() -> None:
    if _this_thread.is_halted is not None and _this_thread.is_halted():
        raise Halted
