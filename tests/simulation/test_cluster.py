"""Dask, on loopback, with schedulers and workers that go missing."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import CancelledError

import pytest
from helpers import COMMAND, counts

from mcrim_fast import Curve, Modem, Multipath, Nakagami, Offsets, Rician, simulate

SWEEP = {"scheme": Modem(), "ebn0_db": [3, 22], "fading": Nakagami(3), "max_symbols": 1_500_000}


@pytest.fixture
def start():
    processes = []

    def started(*command, **options):
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def scheduler(start, tmp_path):
    """Its process, with its `address`."""
    path = tmp_path / "scheduler.json"
    options = "--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    process = start(sys.executable, "-m", "distributed.cli.dask_scheduler", *options, "--scheduler-file", path)
    while not (path.exists() and path.read_text().endswith("}")):
        assert process.poll() is None
        time.sleep(0.05)
    process.address = json.loads(path.read_text())["address"]
    return process


@pytest.fixture
def worker(start, scheduler, tmp_path):
    options = "--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", "1", "--local-directory", tmp_path
    command = sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address, *options
    return lambda *more, **settings: start(*command, "--dashboard-address", "127.0.0.1:0", *more, **settings)


@pytest.mark.slow
def test_a_killed_worker_changes_no_count(scheduler, worker, mcrim):
    from distributed import Client

    workers, whole = [worker(), worker()], simulate(**SWEEP)
    with Client(scheduler.address) as client:
        client.wait_for_workers(2, timeout=120)

        def kill_midway(curve):
            if len(curve) == 2 and curve.stopped_by[1] == "unfinished":
                workers[0].kill()

        assert counts(simulate(**SWEEP, client=client, progress=kill_midway)) == counts(whole)
    assert [one.poll() for one in workers] == [1 if sys.platform == "win32" else -signal.SIGKILL, None]
    out = mcrim("ber", "--ebn0", 3, "--fading", 3, "--scheduler", scheduler.address, "--json")[1]
    assert json.loads(out)["rows"][0]["bit_errors"] == whole.bit_errors[0]


@pytest.mark.slow
def test_a_channel_gives_the_same_counts_on_a_worker(scheduler, worker):
    from distributed import Client

    worker()
    chain = [Multipath("ETU", 40), Offsets(50, 0.1), lambda iq, rng: iq * rng.uniform(0.5, 1, (len(iq), 1))]
    sweeps = [{"fading": Rician(3), "channel": chain}, {"importance": True}]
    with Client(scheduler.address) as client:
        for sweep in sweeps:
            assert counts(simulate(Modem(), 6, client=client, **sweep)) == counts(simulate(Modem(), 6, **sweep))


@pytest.mark.slow
def test_a_dead_scheduler_is_one_line_and_costs_no_count(start, scheduler, worker, tmp_path):
    worker()
    options = "--ebn0", "0,30", "--max-symbols", "1e12", "--scheduler", scheduler.address
    files = "--output", tmp_path / "out.json", "--checkpoint", tmp_path / "kept.json"
    run = start(*COMMAND, "ber", *options, *files, stderr=subprocess.PIPE, text=True)
    while run.poll() is None and not (files[3].exists() and len(Curve.load(files[3])) == 2):
        time.sleep(0.05)
    scheduler.kill()
    lines = [line for line in run.communicate(timeout=60)[1].splitlines() if "no workers" not in line]
    assert (run.returncode, lines) == (2, ["mcrim: error: the Dask scheduler went away"])
    assert Curve.load(files[1]).stopped_by.tolist() == ["errors", "unfinished"]


@pytest.mark.slow
def test_no_workers_end_a_run_with_a_deadline(scheduler):
    command = [*COMMAND, "ber", "--max-seconds", "0.1", "--scheduler", scheduler.address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1] == "mcrim: error: the Dask scheduler had no workers when max_seconds ran out"


def test_a_worker_of_another_version_is_named(scheduler, worker, mcrim, tmp_path):
    (tmp_path / "mcrim_fast.py").write_text("__version__ = '0.0.7'")
    worker(cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    status, _, err = mcrim("ber", "--scheduler", scheduler.address)
    assert status == 2
    assert "a Dask worker has mcrim_fast 0.0.7" in err.splitlines()[-1]


def test_a_result_that_dask_gives_up_on_is_asked_for_again(scheduler, worker, monkeypatch):
    from distributed import Client, Future

    worker()
    result, failures = Future.result, [CancelledError()]

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        return result(*arguments)

    monkeypatch.setattr(Future, "result", failing_once)
    with Client(scheduler.address) as client:
        client.wait_for_workers(1, timeout=120)
        assert counts(simulate(Modem(), 3, client=client)) == counts(simulate(Modem(), 3))
    assert not failures
