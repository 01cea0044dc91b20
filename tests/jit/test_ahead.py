"""Compiling side by side, in real processes with a cold cache. The job is the smallest that gets a worker."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numba
import psutil
import pytest
from helpers import hear_ctrl_c

from mcrim_fast.jit import crew

needs_two_cores = pytest.mark.skipif(numba.config.NUMBA_DEFAULT_NUM_THREADS < 2, reason="one core gets no worker")

JOB = """
import sys
import numpy as np, psutil
from mcrim_fast.jit import ahead, catalog
from mcrim_fast.kernels.frontend.mixer import mix

def job():
    samples = np.ones(64, np.complex64)
    mix(samples, 0.25, 0.0, samples)
    assert np.allclose(samples, 1j)
    kernels = [entry.resolved() for entry in catalog.of_job("channel")]
    stored = sum(kernel.is_stored(signature) for kernel, signature in kernels)
    compiled_here = sum(bool(kernel._body.overloads) for kernel, _ in kernels)
    return f"{stored} stored, {compiled_here} here, {len(psutil.Process().children())} children"
"""
# So that the workers do not have to win a race.
LEAVE_IT_TO_WORKERS = "ahead._Task.attempt = lambda task: None\n"


@pytest.fixture
def cold(tmp_path):
    return {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"}


@pytest.mark.slow
@needs_two_cores
def test_a_script_with_no_main_guard_runs_once_and_leaves_nothing_running(python, cold):
    code = JOB + LEAVE_IT_TO_WORKERS + "print('started', file=open(__file__ + '.log', 'a'), flush=True)\nprint(job())\n"
    assert python(code + "print(open(__file__ + '.log').read())", **cold).split("\n") == [
        "3 stored, 0 here, 0 children",
        "started",
    ]


@pytest.mark.slow
@needs_two_cores
def test_code_that_has_no_file_as_in_a_notebook(cold):
    code = JOB + LEAVE_IT_TO_WORKERS + "print(job())"
    done = subprocess.run([sys.executable, "-"], input=code, env={**os.environ, **cold}, capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("3 stored, 0 here, 0 children", "")


@pytest.mark.slow
@needs_two_cores
def test_a_spawned_daemon_gets_workers_too(python, cold):
    pool = """
if __name__ == "__main__":
    import multiprocessing
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(job))
"""
    assert python(JOB + LEAVE_IT_TO_WORKERS + pool, **cold) == "3 stored, 0 here, 0 children"


@pytest.mark.slow
@pytest.mark.parametrize(
    "obstacle",
    [
        "sys.executable += '-is-gone'",
        "import os; os.environ['PYTHONHASHSEED'] = 'none'",  # the worker dies as it starts
        "import os; os.environ['NUMBA_BOUNDSCHECK'] = '1'; import numba; numba.config.reload_config = lambda: None",
    ],
    ids=["cannot start", "dies", "would compile otherwise"],
)
def test_without_a_worker_this_process_compiles(python, cold, tmp_path, obstacle):
    code = f"{JOB}{LEAVE_IT_TO_WORKERS}{obstacle}\nprint(job())"
    assert python(code, **cold, NUMBA_BOUNDSCHECK=None) == "3 stored, 3 here, 0 children"
    assert len(list(tmp_path.rglob("*.kernel"))) == 3


@pytest.mark.parametrize(
    ("cores", "gibibytes", "kernels", "workers"),
    [(1, 8, 60, 0), (4, 8, 60, 3), (4, 1, 60, 0), (4, 2, 60, 1), (4, 8, 2, 0), (64, 256, 60, 7)],
)
def test_workers_are_limited_by_cores_memory_and_work(monkeypatch, cores, gibibytes, kernels, workers):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
    monkeypatch.setattr(numba.config, "NUMBA_DEFAULT_NUM_THREADS", 64)
    monkeypatch.setattr(crew, "_memory_bytes", lambda: gibibytes << 30)
    assert crew._wanted_workers(kernels) == workers
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert crew._wanted_workers(kernels) == 0


def worker_of(parent):
    """Return a worker that has begun to run. Under Wine, one whose parent dies while creating it never does."""
    while parent.poll() is None:
        for child in psutil.Process(parent.pid).children(recursive=True):
            with contextlib.suppress(psutil.AccessDenied):  # on Windows, while the child is still starting
                if "mcrim_fast.jit.worker" in child.cmdline() and child.cpu_times().user > 0.05:
                    return child
        time.sleep(0.02)
    pytest.fail("no worker was started")


@pytest.mark.slow
@needs_two_cores
@pytest.mark.parametrize("how", ["killed", "interrupted"])
def test_a_worker_ends_with_its_parent_and_not_with_its_work(cold, tmp_path, how):
    if how == "interrupted" and sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C to a whole console, and not to one process")
    code = "from mcrim_fast.jit import ahead; ahead.compile_all()"
    options = {} if sys.platform == "win32" else {"preexec_fn": hear_ctrl_c}
    with subprocess.Popen([sys.executable, "-c", code], env={**os.environ, **cold}, **options) as parent:
        worker = worker_of(parent)
        if how == "killed":
            parent.kill()
        else:
            parent.send_signal(signal.SIGINT)
    given_up_at = time.monotonic() + 300  # turns a hang into a failure
    while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < given_up_at
        time.sleep(0.02)
    assert len(list(tmp_path.rglob("*.kernel"))) <= 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_is_left_clean(cold):
    screen, terminal = os.openpty()
    subprocess.run([sys.executable, "-c", JOB + "job()"], env={**os.environ, **cold}, stderr=terminal, check=True)
    *lines, erasure, rest = os.read(screen, 1 << 16).decode().split("\r")
    os.close(screen)
    os.close(terminal)
    assert (lines[1], lines[-1]) == (f"compiling kernels [{' ' * 20}] 0 of 3", f"compiling kernels [{'#' * 20}] 3 of 3")
    assert (erasure, rest) == (" " * len(lines[-1]), "")
