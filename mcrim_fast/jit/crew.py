"""Processes that compile kernels into the disk cache. Numba's compiler holds one lock, so threads would not help.

A worker is a new interpreter that runs `jit.worker`. Unlike those of `multiprocessing`, it imports nothing of the
user's, so scripts need no `__main__` guard, and notebooks and daemonic processes can start one too.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numba

from mcrim_fast.jit import cache, catalog

_MAX_WORKERS = 7  # with more, all would wait for the longest kernel
_KERNELS_PER_WORKER = 3  # starting one takes as long as compiling so many small kernels
_BYTES_PER_PROCESS = 750 << 20  # one that compiles takes up to 500 MiB, and the system needs some too
_CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")


def _memory_bytes() -> float:
    """Return the machine's memory, or its container's if that is less. It is infinite where we cannot tell."""
    limits = [float("inf")]
    if sys.platform != "win32":
        with contextlib.suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_MEMORY.read_text()))
    return min(limits)


def _is_python(program: str | None) -> bool:
    """In a frozen or embedded interpreter, `sys.executable` is the application itself."""
    return not getattr(sys, "frozen", False) and Path(program or "").name.lower().startswith("python")


def _wanted_workers(kernels: int) -> int:
    if not _is_python(sys.executable) or cache.writable_folder() is None:
        return 0
    cores = min(numba.config.NUMBA_NUM_THREADS, numba.config.NUMBA_DEFAULT_NUM_THREADS)
    processes = int(min(cores, _memory_bytes() / _BYTES_PER_PROCESS))
    return min(processes - 1, kernels // _KERNELS_PER_WORKER, _MAX_WORKERS)


def _start(entries: Sequence[catalog.Entry]) -> "subprocess.Popen[bytes]":
    numbers = [str(catalog.entries().index(entry)) for entry in entries]
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mcrim_fast.jit.worker", cache.identity(), *numbers],
        env={**os.environ, "PYTHONPATH": search_path, "NUMBA_CACHE_DIR": os.fspath(numba.config.CACHE_DIR)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


class Crew:
    """The workers for one list of kernels: as many as help, and none where none can start. Leaving it ends them."""

    def __init__(self, entries: Sequence[catalog.Entry]) -> None:
        self._entries = entries
        self._processes: list[subprocess.Popen[bytes]] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, RuntimeError):
                for seat in range(_wanted_workers(len(self._entries))):
                    # Many processes may meet one cold cache, as on a cluster. They share these seats.
                    if stack.enter_context(cache.claimed(f"worker-{seat}")):
                        process = stack.enter_context(_start(self._entries))
                        stack.callback(process.wait)
                        stack.callback(process.kill)
                        self._processes.append(process)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def is_working(self) -> bool:
        return any(process.poll() is None for process in self._processes)
