"""Warm starts and memory. `starts.py` times cold ones."""

import subprocess
import sys
import tracemalloc

import pytest
from workloads import SAMPLES, noise_rows

from mcrim_fast import Modem

FIRST_RESULT = "from mcrim_fast import Modem; m = Modem(); m.demodulate_bytes(m.modulate_bytes(bytes(64)))"
STARTS = {
    "first result": ["-c", FIRST_RESULT],
    "help": ["-m", "mcrim_fast", "--help"],
}


def python(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


@pytest.mark.parametrize("job", STARTS)
def test_warm_start(race, job):
    race(lambda: python(*STARTS[job]), {"import numba": lambda: python("-c", "import numba")}, rounds=3)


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
