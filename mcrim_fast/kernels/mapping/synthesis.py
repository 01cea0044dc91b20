"""Index sets to samples. A tone is a cyclic shift of its rate's chirp, turned so that it starts at phase 0."""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.kernels.vectors import add_scaled
from mcrim_fast.support.arrays import Indices, Ints, Samples


class Tones(NamedTuple):
    chirps: Samples  # two periods of each rate's unit chirp, end to end
    starts: Ints  # where in `chirps` each index's tone begins


@inline
def add_tone(tones: Tones, index: int, gain: np.complex64, keep: bool, out: Samples) -> None:
    """out = gain·tone, plus what it held if `keep`."""
    start = tones.starts[np.uintp(index)]
    add_scaled(tones.chirps, start, gain * tones.chirps[np.uintp(start)].conjugate(), keep, out)


@stage
def add_up(indices: Indices, tones: Tones, amplitude: np.complex64, out: Samples) -> None:
    for s in range(len(indices)):
        for i in range(indices.shape[1]):
            add_tone(tones, indices[s, i], amplitude, i > 0, out[s])


@kernel
def synthesize(first: int, stop: int, indices: Indices, tones: Tones, amplitude: float, out: Samples) -> int:
    add_up(indices[first:stop], tones, np.complex64(amplitude), out[first:stop])
    return 0
