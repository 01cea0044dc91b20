"""Standard input and output, made to behave on Windows as they do elsewhere."""

import contextlib
import errno
import io
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO, cast

from mcrim_fast.support import ctrl_c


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
    return ctrl_c.on_new_thread(read, "mcrim reader", daemon=True)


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
