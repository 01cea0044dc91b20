"""A line that shows how many kernels are compiled. It appears only on a terminal, and is erased at the end."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from typing import Self

from mcrim_fast.support.standard_streams import is_terminal

_BAR_COLUMNS = 20


class ProgressBar:
    """Each of `steps` tells whether one kernel is done."""

    def __init__(self, steps: Sequence[Callable[[], bool]]) -> None:
        self._total = len(steps)
        self._open_steps = list(steps)
        self._line = ""

    def draw(self) -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # standard error may be closed, or None
            if is_terminal(sys.stderr):
                self._open_steps = [is_done for is_done in self._open_steps if not is_done()]
                done = self._total - len(self._open_steps)
                bar = "#" * (_BAR_COLUMNS * done // self._total)
                self._show(f"compiling kernels [{bar:{_BAR_COLUMNS}}] {done} of {self._total}")

    def _show(self, line: str) -> None:
        if line != self._line:
            print(f"\r{line:{len(self._line)}}", end="" if line else "\r", file=sys.stderr, flush=True)
            self._line = line

    def __enter__(self) -> Self:
        self.draw()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._show("")
