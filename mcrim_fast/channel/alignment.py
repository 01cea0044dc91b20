"""Bringing a recording to another centre frequency."""

from collections.abc import Iterable, Iterator

import numpy as np

from mcrim_fast.dsp.conversion import Mixer, Resampler
from mcrim_fast.support.arrays import Samples


def recentred(blocks: Iterable[Samples], sample_rate: float, shift_hz: float) -> Iterator[Samples]:
    """Shift a stream up, without the part that would leave the band and wrap around.

    Half the shift centres the band that both centres share, and resampling to its width and back cuts the rest off.
    """
    shared_hz = sample_rate - abs(shift_hz)
    before = Mixer(shift_hz / 2 / sample_rate)
    after = Mixer(shift_hz / 2 / sample_rate)
    down = Resampler(sample_rate, shared_hz)
    up = Resampler(shared_hz, sample_rate)

    def converted(samples: Samples, last: bool) -> Samples:
        narrow = down.convert(before.shift(samples), last)
        return after.shift(up.convert(narrow, last))

    for block in blocks:
        yield converted(block.copy(), last=False)
    yield converted(np.empty(0, np.complex64), last=True)
