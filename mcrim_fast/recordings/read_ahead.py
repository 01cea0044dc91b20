"""Keeping what a pipe brings while kernels compile. A radio behind it cannot wait, and drops what is not read."""

import collections
import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

from mcrim_fast.support import ctrl_c

MAX_BYTES = 1 << 28  # 56 s of an RTL-SDR at 2.4 MS/s
_PIECE_BYTES = 1 << 20
# A source that is ahead of real time by more than this is no radio, and can wait. It covers what a radio's program
# has queued before we start, and a clock that runs fast.
_MAX_LEAD_S = 5.0
_MAX_SPEED = 1.1


def _widen(pipe: Any) -> None:
    """The compiler holds the GIL for milliseconds on end, in which a fast radio fills a pipe of the usual 64 KiB."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError, ValueError):
            fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, _PIECE_BYTES)


class ReadAhead:
    """It stands for a pipe, and gives the same bytes. Within `keeping`, a thread takes them as they come."""

    def __init__(self, pipe: Any) -> None:
        self._pipe = pipe
        self._kept: collections.deque[bytes | OSError] = collections.deque()
        self._thread: threading.Thread | None = None
        self._full_since_s: float | None = None

    def _keep(self, bytes_per_s: float, is_over: threading.Event, _owner: object) -> None:
        began_s = time.monotonic()
        kept_bytes = 0
        is_live = True
        while not is_over.is_set() and kept_bytes < MAX_BYTES:
            elapsed_s = time.monotonic() - began_s
            max_live_bytes = bytes_per_s * (_MAX_SPEED * elapsed_s + _MAX_LEAD_S)
            if kept_bytes > max_live_bytes:
                is_live = False
                is_over.wait(ctrl_c.POLL_S)
                continue
            try:
                piece = self._pipe.read1(min(_PIECE_BYTES, MAX_BYTES - kept_bytes))
            except OSError as error:
                self._kept.append(error)
                return
            self._kept.append(piece)
            if not piece:
                return
            kept_bytes += len(piece)
        if is_live and not is_over.is_set():
            self._full_since_s = time.monotonic()
            kept = f"the first {MAX_BYTES / bytes_per_s:.3g} s of the pipe are kept, which is all that fits"
            warnings.warn(f"kernels are still compiling, so a radio now loses samples; {kept}", stacklevel=1)

    @contextlib.contextmanager
    def keeping(self, bytes_per_s: float, owner: object) -> Iterator[None]:
        """Keep up to MAX_BYTES during the block, in which nothing may be read. Warn if a radio has lost any.

        The `owner` closes the pipe when it is dropped. That would hang during a read, so the thread holds on to it.
        """
        _widen(self._pipe)
        is_over = threading.Event()
        self._thread = threading.Thread(target=self._keep, args=[bytes_per_s, is_over, owner], daemon=True)
        ctrl_c.starting_thread(self._thread.start)
        try:
            yield
        finally:
            is_over.set()
        if self._full_since_s is not None:
            unread_s = time.monotonic() - self._full_since_s
            cause = f"the pipe was not read for {unread_s:.1f} s, while kernels compiled"
            loss = "a radio has lost about that much, and later times are early by it"
            warnings.warn(f"{cause}: {loss}; next time, run `mcrim compile` first", stacklevel=1)

    def read1(self, size: int) -> bytes:
        while not self._kept and self._thread is not None and self._thread.is_alive():
            self._thread.join(ctrl_c.POLL_S)  # its last read comes before ours
        if not self._kept:
            return bytes(self._pipe.read1(size))
        piece = self._kept.popleft()
        if isinstance(piece, OSError):
            raise piece
        if len(piece) > size:
            self._kept.appendleft(piece[size:])
        return piece[:size]

    def read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size and (piece := self.read1(min(size - len(data), _PIECE_BYTES))):
            data += piece
        return bytes(data)
