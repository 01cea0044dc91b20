"""Running a point's blocks here or on threads, and handing back their counts in block order."""

import collections
import contextlib
import os
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from mcrim_fast.jit.compiling import clock
from mcrim_fast.simulation.link import Link
from mcrim_fast.simulation.tally import Tally
from mcrim_fast.support.ctrl_c import starting_thread

POLL_S = 0.05
GRACE_S = 0.4  # past a deadline, a block may still run so long
_OVERDUE_S = 1.2  # past a deadline, what a block has counted is waited for so long
_MAX_THREADS_PER_CORE = 2  # more would only share out the cores and fill the memory


class Workers:
    """This base class runs each block on the calling thread."""

    max_task_blocks = 1

    def __init__(self, link: Link) -> None:
        self._link = link

    def window(self) -> int:
        """Return how many tasks to keep under way."""
        return 1

    def submit(self, ebn0_db: float, blocks: range, frames: int, deadline: float, halted: Callable[[], bool]) -> Any:
        """Start `Link.run`, and return its future."""
        future: Future[list[Tally]] = Future()
        future.set_result(self._link.run(ebn0_db, blocks, frames, halted))
        return future

    def poll(self, future: Any, overdue: bool) -> list[Tally] | None:
        """Return the future's result if it comes within a moment, and else None."""
        try:
            future.exception(POLL_S)
        except TimeoutError:
            return None
        return list(future.result())

    def drop(self, future: Any) -> None:
        future.cancel()

    def tallies(self, ebn0_db: float, blocks: range, frames: int, deadline: float) -> Generator[Tally, None, None]:
        """Past the deadline, a block is short or empty. Closing the generator halts the work that ran ahead."""
        pending: collections.deque[Any] = collections.deque()
        first = blocks.start
        closed = threading.Event()

        def halted() -> bool:
            return closed.is_set() or clock() > deadline + GRACE_S

        try:
            while pending or first < blocks.stop:
                window = self.window()
                while len(pending) < window and first < blocks.stop:
                    # Tasks grow with the point, so that a short one wastes little on running ahead.
                    task_blocks = min(1 + first // (4 * window), self.max_task_blocks)
                    stop = min(first + task_blocks, blocks.stop)
                    pending.append(self.submit(ebn0_db, range(first, stop), frames, deadline, halted))
                    first = stop
                overdue = clock() > deadline + _OVERDUE_S
                tallies = self.poll(pending[0], overdue)
                if tallies is not None:
                    pending.popleft()
                    yield from tallies
                elif overdue:
                    yield Tally()
        finally:
            closed.set()
            for future in pending:
                self.drop(future)


class _OnThreads(Workers):
    """Even a pool of one thread leaves the caller free to take Ctrl-C and to keep a deadline."""

    def __init__(self, link: Link, pool: ThreadPoolExecutor, threads: int) -> None:
        super().__init__(link)
        self._pool = pool
        self._threads = threads

    def window(self) -> int:
        return 1 if self._threads == 1 else 2 * self._threads

    def submit(self, ebn0_db: float, blocks: range, frames: int, deadline: float, halted: Callable[[], bool]) -> Any:
        return starting_thread(self._pool.submit, self._link.run, ebn0_db, blocks, frames, halted)


@contextlib.contextmanager
def local(link: Link, threads: int) -> Iterator[Workers]:
    if threads == 1 and not link.is_ours:  # a user's scheme or channel may be bound to its thread
        yield Workers(link)
        return
    threads = min(threads, _MAX_THREADS_PER_CORE * _cores())
    pool = ThreadPoolExecutor(threads, "mcrim")
    try:
        yield _OnThreads(link, pool, threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
