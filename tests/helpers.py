import json
import math
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

COMMAND = [sys.executable, "-m", "mcrim_fast"]
STORED = Path(__file__).parent / "stored"
SIZES = [0, 1, 7, 63, 64, 65, 1000]  # these leave every kind of tail after whole vectors
# float32 carries 6e-8; these leave room for the sums of a transform of 2**16 points.
SAMPLE_TOLERANCE = 1e-6  # of the largest possible sample
SPECTRUM_TOLERANCE = 5e-6  # of the largest |Y|


def random_bits(rng, modem, symbols):
    return rng.integers(0, 2, symbols * modem.bits_per_symbol, np.uint8)


def gaussian(rng, *shape):
    """Unit-variance complex noise that owes nothing to the package's generator."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def assert_strongest(indices, spectrum):
    """The indices are the strongest bins, but for ties within float32 rounding."""
    assert (np.diff(indices) > 0).all()
    for chosen, y in zip(indices, np.abs(spectrum), strict=True):
        assert y.flat[chosen].min() >= np.delete(y, chosen).max() - SPECTRUM_TOLERANCE * y.max()


def assert_count(count, trials, probability, sigmas=4.5):
    """A binomial count is as close to its mean as its sample size allows."""
    assert abs(count - trials * probability) <= sigmas * math.sqrt(trials * probability * (1 - probability)) + 1


def counts(curve):
    """Everything in a curve but the time that it took."""
    return [{**row, "seconds": None} for row in curve.rows()]


def printed_json(outcome):
    status, out, _ = outcome
    assert status == 0
    return json.loads(out)


def samples(rng, size):
    return gaussian(rng, size).astype(np.complex64)


def hear_ctrl_c():
    """For a child of tests that run in the background, where a shell has it ignored, as nohup has a hang-up."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def callable_from_python(stage):
    """A kernel of the tests' own would stay in the disk cache when they change."""
    return numba.njit(lambda *arguments: stage(*arguments))


def wait_until(condition, seconds=60):
    """The limit only turns a hang into a failure."""
    given_up_at = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < given_up_at
        time.sleep(0.005)


def require(is_there, what):
    """A test that needs another program is skipped without it, but not in CI, which installs them all."""
    if not is_there:
        assert not os.environ.get("MCRIM_REQUIRE_PROGRAMS"), f"{what} is missing"
        pytest.skip(f"needs {what}")


def require_program(name):
    require(shutil.which(name), name)
