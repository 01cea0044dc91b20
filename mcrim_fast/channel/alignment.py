"""Bringing a recording to another centre frequency."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mcrim_fast.dsp.conversion import Mixer, Resampler
from mcrim_fast.support.arrays import Samples


def recentred(blocks: Iterable[Samples], sample_rate: float, shift_hz: float) -> Iterator[Samples]:
    """Shifted up, without the part that would leave the band and wrap around: it passes the rate of what is shared."""
    shared = sample_rate - abs(shift_hz)
    before = Mixer(shift_hz / 2 / sample_rate)
    after = Mixer(shift_hz / 2 / sample_rate)
    down = Resampler(sample_rate, shared)
    up = Resampler(shared, sample_rate)
    for block in itertools.chain(blocks, [None]):
        samples, last = (np.empty(0, np.complex64), True) if block is None else (block.copy(), False)
        yield after.shift(up.convert(down.convert(before.shift(samples), last), last))
