"""Bringing a recording to another centre frequency, and real samples to complex ones."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mcrim_fast.dsp.conversion import Mixer, Resampler
from mcrim_fast.support.arrays import Samples

_HILBERT_TAPS = 2049  # flat from 0.15% of the sample rate on, which is 70 Hz on a sound card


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


def analytic(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Give real samples the Q that cancels their mirror image, so that they can be shifted and faded."""
    import scipy.signal

    half = _HILBERT_TAPS // 2
    places = np.arange(-half, half + 1)
    taps = np.zeros(_HILBERT_TAPS)
    taps[places % 2 == 1] = 2 / (np.pi * places[places % 2 == 1])
    taps *= np.blackman(_HILBERT_TAPS)
    held = np.zeros(half)
    for block in itertools.chain(blocks, [np.zeros(half, np.complex64)]):
        held = np.concatenate([held, block.real])
        if held.size >= _HILBERT_TAPS:
            yield (held[half:-half] + 1j * scipy.signal.oaconvolve(held, taps, "valid")).astype(np.complex64)
            held = held[-2 * half :]
