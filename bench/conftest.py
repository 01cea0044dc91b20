"""`race` times a call in turns with its peers, so that a slow spell of the machine hits all of them."""

import importlib.metadata
import time

import numba
import numpy as np
import pytest

from mcrim_fast.jit.simd import LANES


def pytest_benchmark_update_machine_info(config, machine_info):
    names = ("numba", "numpy", "scipy", "pyfftw", "ducc0")
    machine_info["libraries"] = {name: importlib.metadata.version(name) for name in names}
    machine_info["lanes"] = LANES
    machine_info["threads"] = numba.config.NUMBA_NUM_THREADS
    del machine_info["node"]


@pytest.fixture(autouse=True)
def _one_thread():
    numba.set_num_threads(1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def scale(benchmark):
    """Shrinks a size when benchmarks run once, untimed."""
    return lambda size: max(1, size // 16) if benchmark.disabled else size


@pytest.fixture
def race(benchmark):
    """The first peer is the baseline against which regressions are judged. `facts` go into the saved run."""

    def run(ours, peers, rounds=15, **facts):
        best = dict.fromkeys(peers, float("inf"))

        def run_peers():
            for name, peer in peers.items():
                start = time.perf_counter()
                peer()
                best[name] = min(best[name], time.perf_counter() - start)

        result = benchmark.pedantic(ours, setup=run_peers, rounds=rounds, warmup_rounds=1)
        benchmark.extra_info.update(facts, peers=best)
        return result

    return run
