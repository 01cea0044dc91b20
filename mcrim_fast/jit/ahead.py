"""Compiling kernels before they are called, side by side with worker processes.

Every process goes through the same list, and compiles each kernel that no other has claimed. They meet in the disk
cache. Afterwards this process compiles whatever is still missing, so no result depends on a worker.
"""

import contextlib
import functools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
from numba.core.errors import NumbaError

from mcrim_fast.jit import catalog, compiling, on_compile
from mcrim_fast.jit.crew import Crew
from mcrim_fast.jit.progress import ProgressBar

_POLL_S = 0.02


class _Task(NamedTuple):
    entry: catalog.Entry
    kernel: Any
    signature: tuple[Any, ...]

    def is_done(self) -> bool:
        return bool(self.kernel.is_compiled(self.signature))

    def attempt(self) -> None:
        self.kernel.compile_unless_claimed(self.signature)

    def load(self) -> None:
        self.kernel.compile(self.signature)


def _tasks(entries: Sequence[catalog.Entry]) -> list[_Task]:
    tasks = [_Task(entry, *entry.resolved()) for entry in entries]
    return [task for task in tasks if task.kernel.suits_cpu]


def _wait_for(crew: Crew, tasks: Sequence[_Task]) -> None:
    for task in tasks:
        while crew.is_working() and not task.is_done():
            time.sleep(_POLL_S)


def _compile_side_by_side(tasks: Sequence[_Task], own_tasks: Sequence[_Task]) -> None:
    """Leave `own_tasks` done. The other `tasks` are for the workers alone."""
    missing = [task for task in tasks if not task.is_done()]
    if len(missing) < 2:
        return
    own_missing = [task for task in missing if task in own_tasks]
    for notify in on_compile:
        notify()
    with ProgressBar([task.is_done for task in missing]) as bar, Crew([task.entry for task in missing]) as crew:
        for task in own_missing:
            compiling.interruptibly(task.attempt, bar.draw)
        compiling.interruptibly(functools.partial(_wait_for, crew, missing), bar.draw)
        for task in own_missing:
            if not task.is_done():
                compiling.interruptibly(task.load, bar.draw)


def compile_companions(kernel: Any, signature: tuple[Any, ...]) -> None:
    """Compile a kernel together with those that its job is going to need."""
    # While kernels are being edited, the catalog may name what is no more. That must not stop this call.
    with compiling.clock, contextlib.suppress(ImportError, AttributeError, TypeError, NumbaError):
        tasks = _tasks(catalog.companions(kernel, signature))
        # Compiling a `prange` starts Numba's threads, which is left to the first batch that needs them.
        _compile_side_by_side(tasks, [task for task in tasks if not task.kernel.is_parallel])


def _load(tasks: Sequence[_Task]) -> None:
    _compile_side_by_side(tasks, tasks)
    for task in tasks:
        compiling.interruptibly(task.load)


def compile_job(job: str) -> None:
    """Compile what this job of the catalog needs, all at once, where its first kernels would bring too few along."""
    tasks = _tasks(catalog.of_job(job))
    _compile_side_by_side(tasks, tasks)


def prepare_to_listen(*other_jobs: str) -> None:
    """Load every kernel that a receiver may come to need, so that none compiles while a radio waits."""
    jobs = {catalog.LISTENING, *other_jobs}
    _load(_tasks([entry for entry in catalog.entries() if jobs.intersection(entry.jobs)]))


def compile_all() -> int:
    """Compile every kernel, and load it to see that it is whole. Return how many there are."""
    numba.get_num_threads()  # TBB must start on this thread, and not on the one that compiles
    tasks = _tasks(catalog.entries())
    _load(tasks)
    return len(tasks)


def unstored() -> int:
    """Return how many kernels are not in the disk cache."""
    return sum(not task.kernel.is_stored(task.signature) for task in _tasks(catalog.entries()))
