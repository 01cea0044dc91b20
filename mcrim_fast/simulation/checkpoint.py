"""Keeping a sweep's checkpoint up to date, also while another program holds it open, which on Windows locks it."""

import contextlib
import time
import warnings

from mcrim_fast.simulation.curve import Curve
from mcrim_fast.support import files

_PAUSE_S = 20.0  # after a locked checkpoint; each try holds the sweep up for a second


class Checkpoint:
    def __init__(self, path: files.StrPath) -> None:
        self._path = path
        self._lock_error: files.LockedError | None = None  # of the last save
        self._next_try_s = time.monotonic()

    def update(self, curve: Curve) -> None:
        """Save a sweep that goes on."""
        if time.monotonic() >= self._next_try_s:
            self._save(curve)

    def finish(self, curve: Curve) -> None:
        """Save a sweep that has ended or was interrupted."""
        self._save(curve)
        if self._lock_error is not None:
            warnings.warn(f"{self._lock_error.filename}: {self._lock_error.strerror}", stacklevel=1)

    def _save(self, curve: Curve) -> None:
        earlier = self._lock_error
        try:
            curve.save(self._path)
            self._lock_error = None
        except files.LockedError as error:
            self._lock_error = error
            self._next_try_s = time.monotonic() + _PAUSE_S
        if earlier is not None:
            with contextlib.suppress(OSError):  # it may be held open too
                earlier.spare.unlink()
