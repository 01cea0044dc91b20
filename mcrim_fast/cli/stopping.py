"""Ctrl-C, and SIGTERM, which counts as the same."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")


@contextlib.contextmanager
def handled_by(handler: Callable[..., Any]) -> Iterator[None]:
    """A signal that the parent process set to be ignored stays so."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


class GentleStop:
    """Ends an input: at once while waiting for it, but never in the middle of working on it."""

    def __init__(self) -> None:
        self.asked = self._waiting = False
        self.error: Exception | None = None

    def handle(self, *_: object) -> None:
        again, self.asked = self.asked, True
        if self._waiting or again:
            raise KeyboardInterrupt

    def until_asked(self, items: Iterator[Item]) -> Iterator[Item]:
        """A failed read ends the input too, and is kept in `error`, so that what came before it is not lost."""
        try:
            while True:
                self._waiting = True
                try:
                    if self.asked:
                        return
                    item = next(items)
                finally:
                    self._waiting = False
                yield item
        except (KeyboardInterrupt, StopIteration):
            return
        except (OSError, ValueError) as error:
            self.error = error
