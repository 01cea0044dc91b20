"""The pulse that carries chips, and its matched filter, at any fraction of a sample."""

import functools

import numpy as np

from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.support.arrays import Doubles, Floats, Samples

ROLL_OFF = 0.25
SINC_HALF_SPAN_SAMPLES = 32  # samples


def _root_raised_cosine(chips: Doubles) -> Doubles:
    """In a form that has no 0/0."""
    edges = sum(np.sinc(ROLL_OFF * chips + side / 4) * np.cos(np.pi * (chips + side / 4)) for side in (1, -1))
    return np.asarray((1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * chips) + ROLL_OFF * edges)


def windowed_sinc(chips: Doubles) -> Doubles:
    inside = 1 - (chips / SINC_HALF_SPAN_SAMPLES) ** 2
    return np.asarray((inside >= 0) * np.sinc(chips) * np.i0(5 * np.sqrt(np.maximum(inside, 0))) / np.i0(5))


class Pulse:
    """At 2 samples a chip the root raised cosine. At 1 there is no room for shaping, and chips interpolate as sinc."""

    def __init__(self, samples_per_chip: int) -> None:
        self.samples_per_chip = samples_per_chip
        shape, self.half_span_samples = (
            (windowed_sinc, SINC_HALF_SPAN_SAMPLES) if samples_per_chip == 1 else (_root_raised_cosine, 16)
        )
        distances = (
            np.arange(1 - self.half_span_samples, self.half_span_samples + 1)
            - np.arange(shaping.FRACTIONS)[:, None] / shaping.FRACTIONS
        )
        self.taps: Floats = shape(distances / samples_per_chip).astype(np.float32)
        self.matched = self.taps / np.float32(samples_per_chip)
        half_a_chip = shaping.FRACTIONS * samples_per_chip // 2 % shaping.FRACTIONS
        self.coarse_taps = self.matched[half_a_chip, self.half_span_samples // 2 : -self.half_span_samples // 2].copy()

    def shape(self, chips: Samples, start: float, stretch: float, size: int) -> Samples:
        """`size` samples, with chip n centred on start + n·samples_per_chip·stretch."""
        return shaping.shape(chips.reshape(-1), self.taps, float(start), stretch, self.samples_per_chip, size)

    def match(self, samples: Samples, start: float, stretch: float, chips: int) -> Samples:
        """The inverse of `shape`: the matched filter, read at each chip."""
        return shaping.match(samples, self.matched, float(start), stretch, self.samples_per_chip, chips)


pulse = functools.cache(Pulse)
