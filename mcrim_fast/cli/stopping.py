"""Ctrl-C; SIGTERM and SIGHUP count as the same. Each stage of a command says how long it may go on after one."""

import _thread
import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
# Seconds for which a stage may go on after the signal.
WORKING = 1.0
SAVING = 20.0
_TICK_S = 0.05
# A terminal that closes must not leave a transmitter on. Windows has no such signal.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Request:
    """A stage gets one KeyboardInterrupt, so pressing again neither cuts its cleaning up short nor shows a trace."""

    def __init__(self) -> None:
        self.since: float | None = None
        self.patience_s = 0.0
        self.raised = False
        self.over = threading.Event()
        self.ticker: threading.Thread | None = None

    def handle(self, number: int, _: Any) -> None:
        if self.since is None:
            self.since = time.monotonic()
            self.ticker = threading.Thread(target=self._remind, args=[number, self.over], daemon=True)
            self.ticker.start()
        if not self.raised and time.monotonic() >= self.since + self.patience_s:
            self.raised = True
            raise KeyboardInterrupt

    @staticmethod
    def _remind(number: signal.Signals, over: threading.Event) -> None:
        while not over.wait(_TICK_S):
            if hasattr(signal, "pthread_kill"):  # a real signal also ends a blocking read
                signal.pthread_kill(threading.main_thread().ident or 0, number)
            else:
                _thread.interrupt_main(number)

    def swallowed(self, unraisable: Any) -> None:
        """Python drops what a destructor or a C callback raises. The next tick raises it anew."""
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            self.raised = False
        else:
            sys.__unraisablehook__(unraisable)


_request = _Request()


def asked() -> bool:
    return _request.since is not None


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """A signal that the parent process set to be ignored stays so."""
    global _request
    _request = request = _Request()
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = request.swallowed
        for number in numbers:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous = signal.signal(number, request.handle)
                stack.callback(signal.signal, number, previous)
        try:
            yield
        finally:
            request.raised = True
            request.over.set()
            if request.ticker is not None:
                request.ticker.join()


@contextlib.contextmanager
def within(seconds: float) -> Iterator[None]:
    """Run a stage that is interrupted only so long after the signal."""
    outer = _request.patience_s
    try:
        _request.patience_s = seconds
        _request.raised = False
        yield
    finally:
        _request.patience_s = outer
        _request.raised = asked() and not outer


@contextlib.contextmanager
def cut_short_after(seconds: float) -> Iterator[None]:
    """Run a stage as `within` does, but go on after its interruption, so that the command can save what there is."""
    try:
        with within(seconds):
            yield
    except KeyboardInterrupt:
        _request.since = _request.since or time.monotonic()


class GentleInput:
    """Ends an input at once while waiting for it. A failed read ends it too, so that what came before is not lost."""

    def __init__(self) -> None:
        self.error: Exception | None = None

    def until_asked(self, items: Iterator[Item]) -> Iterator[Item]:
        try:
            while not asked():
                item = None
                with cut_short_after(0):
                    item = next(items, None)
                if item is None:
                    return
                yield item
        except (OSError, ValueError) as error:
            self.error = error
