"""Synthesis, from index sets to samples. A tone is a cyclic shift of its rate's chirp, rotated to start at phase 0."""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.kernels.vectors import add_scaled
from mcrim_fast.support.arrays import Indices, Ints, Samples


class Tones(NamedTuple):
    chirps: Samples  # two periods of each rate's unit chirp, end to end
    starts: Ints  # where in `chirps` each index's tone begins


@inline
def add_tone(tones: Tones, index: int, gain: np.complex64, accumulate: bool, out: Samples) -> None:
    """Write gain·tone to `out`, or add it if `accumulate`."""
    start = tones.starts[np.uintp(index)]
    rotation = tones.chirps[np.uintp(start)].conjugate()
    add_scaled(tones.chirps, start, gain * rotation, accumulate, out)


@stage
def add_up(indices: Indices, tones: Tones, amplitude: np.complex64, out: Samples) -> None:
    """Fill each row of `out` with the sum of the tones in that row of `indices`."""
    for s in range(len(indices)):
        for i in range(indices.shape[1]):
            add_tone(tones, indices[s, i], amplitude, i > 0, out[s])


@kernel
def synthesize(first: int, stop: int, indices: Indices, tones: Tones, amplitude: float, out: Samples) -> int:
    """Write the samples of symbols first..stop-1, with every tone at this amplitude."""
    add_up(indices[first:stop], tones, np.complex64(amplitude), out[first:stop])
    return 0
