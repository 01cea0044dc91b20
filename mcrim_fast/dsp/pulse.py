"""The pulse that carries chips, and its matched filter, at any fraction of a sample."""

import functools

import numpy as np

from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.support.arrays import Doubles, Floats, Samples

ROLL_OFF = 0.25
SINC_HALF_SPAN_SAMPLES = 32
_RRC_HALF_SPAN_SAMPLES = 16  # 8 chips; the root raised cosine decays faster than the sinc
_KAISER_BETA = 5  # of the sinc's window: a higher one has less ripple, and a wider transition


def _root_raised_cosine(chips: Doubles) -> Doubles:
    """Return the root raised cosine at these times, in a form that has no 0/0."""
    edges = sum(np.sinc(ROLL_OFF * chips + side / 4) * np.cos(np.pi * (chips + side / 4)) for side in (1, -1))
    return np.asarray((1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * chips) + ROLL_OFF * edges)


def windowed_sinc(chips: Doubles) -> Doubles:
    """Return the sinc at these times, under a Kaiser window."""
    inside = 1 - (chips / SINC_HALF_SPAN_SAMPLES) ** 2
    truncated = np.where(inside >= 0, np.sinc(chips), 0)
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(inside, 0)))
    return np.asarray(truncated * window / np.i0(_KAISER_BETA))


class Pulse:
    """At 2 samples a chip the pulse is a root raised cosine. At 1 there is no room for shaping, and it is a sinc."""

    def __init__(self, samples_per_chip: int) -> None:
        self.samples_per_chip = samples_per_chip
        is_shaped = samples_per_chip != 1
        shape = _root_raised_cosine if is_shaped else windowed_sinc
        half_span = _RRC_HALF_SPAN_SAMPLES if is_shaped else SINC_HALF_SPAN_SAMPLES
        self.half_span_samples = half_span
        fractions = np.arange(shaping.FRACTIONS)[:, None] / shaping.FRACTIONS
        distances_samples = np.arange(1 - half_span, half_span + 1) - fractions
        self.taps: Floats = shape(distances_samples / samples_per_chip).astype(np.float32)
        self.matched = self.taps / np.float32(samples_per_chip)
        # The coarse matched filter is the middle half of the row that is half a chip late.
        half_chip_row = (shaping.FRACTIONS * samples_per_chip // 2) % shaping.FRACTIONS
        self.coarse_taps = self.matched[half_chip_row, half_span // 2 : -half_span // 2].copy()

    def shape(self, chips: Samples, start: float, stretch: float, size: int) -> Samples:
        """Return `size` samples, with chip n centred on start + n·samples_per_chip·stretch."""
        return shaping.shape(chips.reshape(-1), self.taps, float(start), stretch, self.samples_per_chip, size)

    def match(self, samples: Samples, start: float, stretch: float, chips: int) -> Samples:
        """Return the matched filter's output at each chip, which undoes `shape`."""
        return shaping.match(samples, self.matched, float(start), stretch, self.samples_per_chip, chips)


pulse = functools.cache(Pulse)
