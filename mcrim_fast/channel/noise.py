"""White Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.jit import threads
from mcrim_fast.kernels.channel import noise
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples


def generator(seed: int | np.random.Generator) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(checks.integer("seed", seed, 0))


class NoiseSource:
    """Adds consecutive stretches of one noise stream to arrays, in place."""

    def __init__(self, variance: float, seed: int | np.random.Generator) -> None:
        self._deviation = math.sqrt(checks.number("variance", variance, 0, 1e60))
        self._stream = noise.Stream(*generator(seed).integers(-(2**63), 2**63, 2).tolist())
        self._position = 0

    def add_to(self, samples: Samples) -> None:
        groups = -(-samples.size // noise.GROUP)
        threads.run(
            noise.add_noise, groups, noise.GROUP, self._stream, self._position, self._deviation, samples.reshape(-1)
        )
        self._position += samples.size + samples.size % 2


def add_noise(iq: ArrayLike, variance: float, seed: int | np.random.Generator) -> Samples:
    """A complex64 copy of `iq` with white Gaussian noise of this variance per complex sample."""
    samples = checks.numeric("iq", iq).astype(np.complex64, order="C")
    NoiseSource(variance, seed).add_to(samples)
    return samples
