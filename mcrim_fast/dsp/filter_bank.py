"""Many channels out of one stream: one transform of all of it, and a short one back for each (overlap-save)."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import scipy.fft
from scipy.special import erfc

from mcrim_fast.dsp.conversion import Mixer, Resampler
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.frontend import filter_bank
from mcrim_fast.support.arrays import Doubles, Samples

# A channel is flat to 7/16 of its rate, and 85 dB down from a half on. Its response fades as far within the margin.
EDGE = 15 / 32  # where the gain is a half, as a share of the channel's rate
EDGE_DEVIATION = 0.008  # of the Gaussian that smooths that edge, as such a share
_MARGIN_SAMPLES = 64  # at the channel's rate, dropped from each end of a transform
_MIN_CHANNEL_BINS = 1024  # so that the margins are a small part of each transform
_MAX_NUMERATOR = 256  # of a ratio of rates that is met exactly
DELAY_SAMPLES = 8192  # samples at the new rate that a transform and a resampler may hold back
Job = Callable[[], list[Samples]]  # gives as many samples for each channel; jobs may run in any order, on any thread


def _simple_ratio(rate: float, new_rate: float) -> Fraction:
    """Return the ratio of the rates, or one just above it whose transforms are quick."""
    ratio = Fraction(new_rate) / Fraction(rate)
    if ratio.numerator <= _MAX_NUMERATOR and ratio.denominator == scipy.fft.next_fast_len(ratio.denominator):
        return ratio
    return Fraction(_MARGIN_SAMPLES, scipy.fft.prev_fast_len(math.floor(_MARGIN_SAMPLES / ratio)))


def _bands(frequencies: Doubles, size: int, width: int, hop_samples: int, kept: int) -> filter_bank.Bands:
    lowest = np.rint(frequencies * size).astype(np.int64) - width // 2
    distances = np.abs(np.arange(width) / width - 0.5)
    weights = erfc((distances - EDGE) / (EDGE_DEVIATION * math.sqrt(2))) / (2 * size)
    rest_cycles = (lowest - frequencies * size) / width  # a sample, at the new rate
    kept_samples = (width - kept) // 2 + np.arange(kept)
    margin_samples = (size - hop_samples) // 2  # by which the first row begins before the stream
    cycles = np.outer(rest_cycles, kept_samples) + margin_samples * frequencies[:, None]
    return filter_bank.Bands(
        lowest=lowest,
        weights=weights.repeat(2).astype(np.float32),
        tunings=np.exp(2j * np.pi * cycles).astype(np.complex64),
        hop_cycles=-frequencies * hop_samples % 1,
        hop_samples=hop_samples,
        size=size,
    )


class _Transforms:
    """It tunes to each frequency, in cycles a sample, and takes the rate down by `ratio`."""

    def __init__(self, ratio: Fraction, frequencies: Sequence[float], block: int, fourier: Fourier) -> None:
        self._fourier = fourier
        down = ratio.denominator
        up = ratio.numerator
        # A unit is `down` samples of the input, which become `up` of the output.
        margin = -(-_MARGIN_SAMPLES // up)
        min_bins = min(_MIN_CHANNEL_BINS, math.ceil(block * ratio))  # whoever takes short blocks is in a hurry
        min_units = max(-(-min_bins // up), 8 * margin)
        units = 1 << (min_units - 1).bit_length()
        self._ratio = ratio
        self._size = units * down
        self._width = units * up
        self._hop = (units - 2 * margin) * down
        self._kept = (units - 2 * margin) * up
        self._bands = pinned(_bands(np.array(frequencies), self._size, self._width, self._hop, self._kept))
        self._block = block
        self._margin = margin * down
        self._stretch = np.zeros(self._margin + block, np.complex64)  # what is held back, then the room
        self._rows = 0  # so far

    def room(self) -> Samples:
        return self._stretch[-self._block :]

    def take(self, size: int, last: bool) -> Job:
        samples = self._stretch[: self._stretch.size - self._block + size]
        wanted = None
        if last:
            wanted = math.ceil((samples.size - self._margin) * self._ratio)
            samples = np.pad(samples, (0, self._size))
        rows = max((samples.size - self._size) // self._hop + 1, 0)
        first_row = self._rows
        self._rows += rows
        held = samples[rows * self._hop :]
        self._stretch = np.empty(held.size + self._block, np.complex64)
        self._stretch[: held.size] = held
        return functools.partial(self._split, samples, first_row, rows, wanted)

    def _split(self, samples: Samples, first_row: int, rows: int, wanted: int | None) -> list[Samples]:
        out = np.empty((self._bands.lowest.size, rows, self._kept), np.complex64)
        forward = self._fourier.plan(self._size)
        if forward.execute:
            back = self._fourier.plan(self._width, backward=True)
            filter_bank.split(samples, first_row, self._bands, forward, back, out)
        else:
            self._split_through_scipy(samples, first_row, out)
        return list(out.reshape(len(out), -1)[:, :wanted])

    def _split_through_scipy(self, samples: Samples, first_row: int, out: Samples) -> None:
        picked = np.empty((len(out), self._width), np.complex64)
        for row in range(out.shape[1]):
            spectrum = scipy.fft.fft(samples[row * self._hop :][: self._size])
            for band, bins in enumerate(picked):
                filter_bank.pick_band(spectrum, band, self._bands, bins)
            for band, filtered in enumerate(self._fourier.inverse(picked)):
                filter_bank.tune_band(filtered, band, first_row + row, self._bands, out[band, row])


class _Mixers:
    """It only tunes, for a stream in which there is nothing to filter out."""

    def __init__(self, frequencies: Sequence[float], block: int) -> None:
        self._mixers = [Mixer(-frequency) for frequency in frequencies]
        self._stretch = np.empty(block, np.complex64)

    def room(self) -> Samples:
        return self._stretch

    def take(self, size: int, last: bool) -> Job:
        samples = self._stretch[:size]
        self._stretch = np.empty(self._stretch.size, np.complex64)
        tuned = [mixer.shift(samples.copy() if len(self._mixers) > 1 else samples) for mixer in self._mixers]
        return functools.partial(list, tuned)


class FilterBank:
    """Tunes consecutive stretches of one stream to each offset, at a new rate. Times and phases keep their meaning.

    Write up to `block` samples into the `room`, and `take` them. Then pass each channel through its resampler.
    """

    def __init__(self, rate: float, offsets_hz: Sequence[float], new_rate: float, block: int, fourier: Fourier) -> None:
        frequencies = [offset / rate for offset in offsets_hz]
        self._tuner: _Transforms | _Mixers
        if rate > new_rate:
            ratio = _simple_ratio(rate, new_rate)
            self._tuner = _Transforms(ratio, frequencies, block, fourier)
        else:
            ratio = Fraction(1)
            self._tuner = _Mixers(frequencies, block)
        self.resamplers = [Resampler(float(Fraction(rate) * ratio), new_rate) for _ in offsets_hz]

    def room(self) -> Samples:
        return self._tuner.room()

    def take(self, size: int, last: bool = False) -> Job:
        """Take the first `size` samples of the room. Return the job that splits them into channels."""
        return self._tuner.take(size, last)
