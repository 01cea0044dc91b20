"""Running a point's blocks on Dask, where a scheduler or a worker may be missing, dead or of another version."""

import contextlib
import functools
import math
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from mcrim_fast import __version__
from mcrim_fast.jit.compiling import clock
from mcrim_fast.simulation.link import Link
from mcrim_fast.simulation.tally import Tally
from mcrim_fast.simulation.workers import GRACE_S, POLL_S, Workers
from mcrim_fast.support import checks
from mcrim_fast.support.text import printable

_CENSUS_S = 0.5  # between two counts of the workers, and the longest wait for one
_MAX_SILENCE_S = 60  # after this, a scheduler counts as dead
_MAX_TRIES = 4


@functools.lru_cache(maxsize=4)
def _unpickled(link: bytes) -> Any:
    """A worker keeps the link, so that it builds a modem's tables once and not for each task."""
    return pickle.loads(link)


def run_pickled(link: bytes, ebn0_db: float, blocks: range, frames: int, seconds: float) -> Any:
    deadline = clock() + seconds
    return _unpickled(link).run(ebn0_db, blocks, frames, lambda: clock() > deadline)


def _checked_task(version: str) -> Callable[..., Any]:
    """A local function travels as its code, so it runs whatever the worker has installed."""

    def task(*arguments: Any) -> Any:
        import importlib

        try:
            found = f"mcrim_fast {importlib.import_module('mcrim_fast').__version__}"
        except ImportError:
            found = "no mcrim_fast"
        if found != f"mcrim_fast {version}":
            return f"a Dask worker has {found}; install version {version} on every machine"
        return importlib.import_module("mcrim_fast.simulation.cluster").run_pickled(*arguments)

    return task


class _Job:
    """A task that can be sent again: Dask may give up on a result that it was fetching from a worker that died."""

    def __init__(self, send: Callable[[], Any]) -> None:
        self.send = send
        self.future = send()
        self.tries = 1


class OnDask(Workers):
    max_task_blocks = 32

    def __init__(self, link: Link, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "nthreads")):
            raise TypeError(f"client must be a distributed.Client; got {checks.shown(client)}")
        if getattr(client, "asynchronous", False):
            raise TypeError("client must block; got one with asynchronous=True")
        import cloudpickle

        super().__init__(link)
        self._client = client
        self._task = _checked_task(__version__)
        self._pickled = cloudpickle.dumps(link)
        self._threads: int | None = None
        self._asked = -math.inf
        self._answered = time.monotonic()

    def _lost(self) -> ConnectionError:
        return ConnectionError("the Dask scheduler went away")

    def window(self) -> int:
        if self._client.status != "running" or time.monotonic() > self._answered + _MAX_SILENCE_S:
            raise self._lost()
        if time.monotonic() > self._asked + _CENSUS_S:
            with contextlib.suppress(OSError, AttributeError, CancelledError):  # the status or the silence will tell
                threads = sum(self._client.nthreads(callback_timeout=_CENSUS_S).values())
                if not threads and self._threads != 0:
                    warnings.warn("the scheduler has no workers; waiting for one", stacklevel=6)
                self._threads = threads
                self._answered = time.monotonic()
            self._asked = time.monotonic()
        return 1 + 2 * (self._threads or 0)

    def submit(self, ebn0_db: float, blocks: range, frames: int, deadline: float, halted: Callable[[], bool]) -> Any:
        return _Job(functools.partial(self._send, ebn0_db, blocks, frames, deadline))

    def _send(self, ebn0_db: float, blocks: range, frames: int, deadline: float) -> Any:
        seconds = max(deadline - clock(), 0) + GRACE_S
        try:
            return self._client.submit(self._task, self._pickled, ebn0_db, blocks, frames, seconds, pure=False)
        except Exception:
            if self._client.status != "running":  # Dask then raises a bare Exception
                raise self._lost() from None
            raise

    def poll(self, job: Any, overdue: bool) -> list[Tally] | None:
        from distributed import KilledWorker

        future = job.future
        try:
            result = future.result(POLL_S)
        except KilledWorker:
            raise ChildProcessError("each Dask worker that took one block died; see their logs") from None
        except (CancelledError, Exception) as error:
            if isinstance(error, TimeoutError) and future.status != "error":
                if overdue and not self._threads:
                    raise TimeoutError("the Dask scheduler had no workers when max_seconds ran out") from None
                return None
            if future.status == "error":
                raise
            if self._client.status != "running" or job.tries == _MAX_TRIES:
                raise self._lost() from None
            job.future = job.send()
            job.tries += 1
            return None
        if isinstance(result, str):
            raise ValueError(printable(result))
        return list(result)

    def drop(self, job: Any) -> None:
        job.future.release()  # `cancel` would wait for a scheduler that may be dead
