"""Standard input and output, made to behave on Windows as they do elsewhere."""

import contextlib
import errno
import io
import os
import queue
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO, cast

_POLL_S = 0.05  # the longest that Ctrl-C goes unnoticed


class _InterruptibleInput(io.BufferedIOBase):
    """The main thread leaves each read to another thread. What an interrupted read gets later is dropped."""

    def __init__(self, stream: TextIO) -> None:
        # An abandoned read keeps the text stream alive, or Python would try to close it on exit, and abort.
        self._stream = stream

    def read(self, size: int | None = -1) -> bytes:
        return _in_short_waits(lambda: self._buffer().read(size))

    def read1(self, size: int = -1) -> bytes:
        return _in_short_waits(lambda: self._buffer().read1(size))

    def _buffer(self) -> io.BufferedIOBase:
        return cast(io.BufferedIOBase, self._stream.buffer)


def _in_short_waits(read: Callable[[], bytes]) -> bytes:
    if threading.current_thread() is not threading.main_thread():
        return read()
    outcomes = queue.SimpleQueue[bytes | Exception]()

    def work() -> None:
        try:
            outcomes.put(read())
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=work, name="mcrim reader", daemon=True).start()
    outcome = None
    while outcome is None:
        with contextlib.suppress(queue.Empty):
            outcome = outcomes.get(timeout=_POLL_S)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def binary_input() -> BinaryIO:
    """Return standard input, to `read` or `read1`. On Windows, Ctrl-C itself ends only a read from a console."""
    if sys.platform == "win32" and not sys.stdin.buffer.isatty():
        return cast(BinaryIO, _InterruptibleInput(sys.stdin))
    return sys.stdin.buffer


@contextlib.contextmanager
def writing_output() -> Iterator[None]:
    """Raise BrokenPipeError if standard output has lost its reader. Windows gives EINVAL, as for many other faults."""
    try:
        yield
    except OSError as error:
        may_be_broken_pipe = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
        if may_be_broken_pipe and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


def is_terminal(stream: TextIO) -> bool:
    """Tell whether an output is shown to someone. On Windows, `isatty` is also true of NUL, which has no size."""
    try:
        os.get_terminal_size(stream.fileno())
    except (OSError, ValueError):
        return False
    return True
