"""Start-up, memory, and how much of the processor's arithmetic the vector engine uses."""

import itertools
import math
import os
import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pytest
from workloads import SAMPLES, SFS, noise_rows

from mcrim_fast import Modem
from mcrim_fast.jit.simd import LANES, splat, store

FIRST_RESULT = "from mcrim_fast import Modem; m = Modem(); m.demodulate_bytes(m.modulate_bytes(bytes(64)))"
STARTS = {
    "first result": ["-c", FIRST_RESULT],
    "loopback": ["-m", "mcrim_fast", "loopback"],
    "help": ["-m", "mcrim_fast", "--help"],
}


def python(*arguments, **environment):
    subprocess.run([sys.executable, *arguments], env={**os.environ, **environment}, check=True, capture_output=True)


@pytest.mark.parametrize("job", STARTS)
def test_warm_start(race, job):
    race(lambda: python(*STARTS[job]), {"import numba": lambda: python("-c", "import numba")}, rounds=3)


def test_cold_start(race, tmp_path):
    folders = (str(tmp_path / str(run)) for run in itertools.count())
    race(
        lambda: python(*STARTS["loopback"], NUMBA_CACHE_DIR=next(folders)),
        {"import numba": lambda: python("-c", "import numba")},
        rounds=1,
    )


@pytest.mark.parametrize("samples", [SAMPLES, 10 * SAMPLES])
def test_memory_for_complex128(race, rng, scale, samples):
    modem = Modem()
    rows = noise_rows(rng, modem, scale(samples))
    doubles = rows.astype(complex)
    modem.demodulate(doubles[:64])
    tracemalloc.start()
    output = modem.demodulate(doubles).nbytes
    working = tracemalloc.get_traced_memory()[1] - output
    tracemalloc.stop()
    race(
        lambda: modem.demodulate(doubles),
        {"complex64": lambda: modem.demodulate(rows)},
        rounds=3,
        symbols=len(rows),
        working_bytes=working,
    )


@numba.njit
def multiply_add(turns, factor, out):
    """Twelve independent chains keep every FMA unit busy."""
    x = splat(factor)
    a, b, c, d, e, f, g, h, i, j, k, m = (
        x + 1,
        x + 2,
        x + 3,
        x + 4,
        x + 5,
        x + 6,
        x + 7,
        x + 8,
        x + 9,
        x + 10,
        x + 11,
        x,
    )
    for _ in range(turns):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    store(out, 0, a + b + c + d + e + f + g + h + i + j + k + m)


@pytest.mark.parametrize("sf", SFS)
def test_share_of_peak(race, rng, scale, sf):
    """The peer does the nominal operations, 5·M·log2 M a transform and 6·M a filter, in a bare FMA loop."""
    modem, size = Modem(sf, 4, 4, detector="peak"), 2 ** (sf + 1)
    rows, out = noise_rows(rng, modem, scale(SAMPLES)), np.empty(LANES, np.float32)
    operations = len(rows) * size * (5 * 5 * math.log2(size) + 4 * 6)
    turns = int(operations // (2 * 12 * LANES))
    race(
        lambda: modem.detect(rows),
        {"FMA loop": lambda: multiply_add(turns, np.float32(0.5), out)},
        symbols=len(rows),
        operations=operations,
    )
