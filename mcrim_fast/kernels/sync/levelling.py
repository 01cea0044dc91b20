"""The chips that the search works on: coarsely filtered, *levelled* as by a fast gain control, and in 16 bits.

Every stretch of them then has a known energy, so the search measures none, at any spreading factor. A levelled chip is
one int32, with I in its lower half and Q in its upper.
"""

import numpy as np

from mcrim_fast.jit.options import inline, kernel
from mcrim_fast.jit.simd import LANES, even_lanes, load, odd_lanes, store
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.vectors import STEP, energy_of, paired
from mcrim_fast.support.arrays import Floats, Ints, Samples

SPAN_CHIPS = thresholds.LEVELLING_CHIPS
RMS = 2048  # of levelled chips; even one that has all of its span's energy fits 16 bits
_PIECE_CHIPS = 16 * SPAN_CHIPS  # filtered and then levelled while they are in the L1 cache
_SILENT_ENERGY = 1e-36  # the inverse root of a lower one would make float32 overflow


@inline
def _level(span: Samples, out: Ints) -> None:
    energy = energy_of(span)
    gain = np.float32(RMS * SPAN_CHIPS**0.5) / np.sqrt(energy) if energy > _SILENT_ENERGY else np.float32(0)
    for n in range(0, SPAN_CHIPS, LANES):
        low = load(span, n) * gain
        high = load(span, n + STEP) * gain
        store(out, n, paired(even_lanes(low, high), odd_lanes(low, high)))


@kernel
def levelled(samples: Samples, taps: Floats, position: int, oversampling: int, chips: int) -> Ints:
    """Return the two rows of `shaping.match_twice`, levelled, with at least so many chips."""
    size = -(-chips // SPAN_CHIPS) * SPAN_CHIPS
    out = np.empty((2, size), np.int32)
    for first in range(0, size, _PIECE_CHIPS):
        count = min(_PIECE_CHIPS, size - first)
        piece = shaping.match_twice(samples, taps, position + first * oversampling, oversampling, count)
        for row in range(2):
            for start in range(0, count, SPAN_CHIPS):
                _level(piece[row][start : start + SPAN_CHIPS], out[row][first + start :])
    return out
