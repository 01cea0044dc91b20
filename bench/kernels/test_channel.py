"""The noise generator."""

import numpy as np
from workloads import SAMPLES

from mcrim_fast import channel


def test_noise(race, rng, scale):
    iq = np.zeros(scale(SAMPLES), np.complex64)
    calls = {"NumPy": lambda: iq + rng.standard_normal(2 * iq.size, np.float32).view(np.complex64)}
    race(lambda: channel.add_noise(iq, 2, seed=0), calls, symbols=iq.size // 131)
