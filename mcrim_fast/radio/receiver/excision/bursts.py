"""What a block's pieces say of the sweep that they belong to. Slopes are in cycles a sample²."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import bursts
from mcrim_fast.radio.receiver.excision.dechirped import Channel, Dechirped
from mcrim_fast.support.arrays import Indices, Samples


class Burst(NamedTuple):
    """The pieces of one slope and about one power."""

    slope: float  # that fits them best
    level: float  # their median power
    noise: float  # the power of all else in their time
    piece_energy: float
    sharpness: float  # a slope that is off by e fits less of their energy, by a share of sharpness·e²
    scatter: float  # the share that they would gain if each had its own slope
    spread: float  # the variance of their powers, over the squared mean
    ripple: float  # the share that they would gain if their amplitude could vary with frequency, as echoes make it
    wide_share: float  # of their energy, in pieces that sweep further than our band is wide
    steady_samples: int  # the longest time in which nearly every window is a hit
    starts: Indices  # of their regions
    window_samples: int

    def misfit(self, slope: float) -> float:
        """Return the share of the energy that this slope would lose, or a larger number if it is far off."""
        return self.sharpness * (self.slope - slope) ** 2

    @property
    def share(self) -> float:
        """The pieces' share of all power in their time."""
        return self.level / (self.level + self.noise)

    @property
    def is_dominant(self) -> bool:
        return self.share > thresholds.MIN_DOMINANT_SHARE

    @property
    def is_clear(self) -> bool:
        has_snr = self.piece_energy > thresholds.MIN_BURST_SNR * self.noise
        return has_snr and self.share * self.starts.size > thresholds.MIN_BURST_SHARES

    @property
    def is_sweep(self) -> bool:
        """Whether the pieces are clear, and agree on their slope."""
        roughness = 1 + thresholds.ROUGHNESS_WEIGHT * (self.scatter + self.ripple)
        has_enough_pieces = self.share * self.starts.size > thresholds.MIN_BURST_SHARES * roughness
        return self.is_clear and has_enough_pieces and self.scatter < thresholds.MAX_SCATTER

    @property
    def is_wide(self) -> bool:
        """Whether it is sure to sweep further than our band is wide, at its full amplitude."""
        is_flat = self.is_dominant and self.ripple < thresholds.MAX_WIDE_RIPPLE
        return is_flat and self.wide_share > thresholds.MIN_WIDE_SHARE


def evenly_chosen(values: Indices, max_count: int) -> Indices:
    return values if values.size <= max_count else values[np.arange(max_count) * values.size // max_count]


def find_bursts(dechirped: Dechirped, starts: Indices, trims: bool = False) -> Iterator[Burst]:
    """Fit pieces in some of these regions, and group them by their power. The median power comes first."""
    peaks = dechirped.hits(starts, mirrored_too=False)
    (hits,) = (peaks >= 0).nonzero()
    if hits.size < thresholds.MIN_BURST_PIECES:
        return
    steady_samples = bursts.steady_samples(starts, hits)
    hits = evenly_chosen(hits, thresholds.MAX_MEASURED_PIECES)
    starts = starts[hits]
    slope = dechirped.slope
    conjugate = dechirped.conjugates[0]
    flat_cycles = dechirped.channel.flat_cycles
    pieces = bursts.measure_pieces(dechirped.block, starts, slope, peaks[hits], conjugate, flat_cycles, trims)
    states = np.full(hits.size, bursts.LEFT, np.uint8)
    while count := bursts.take_burst(pieces, states):
        if count >= thresholds.MIN_BURST_PIECES:
            summary = bursts.summarise(pieces, states, slope)
            yield Burst(*summary, steady_samples, starts[states == bursts.TAKEN], dechirped.window_samples)


def measured_anew(
    block: Samples, burst: Burst, window_samples: int, channel: Channel, trims: bool = False
) -> Burst | None:
    """Return the burst as it shows when dechirped at its own slope, in windows of this length; if it still shows."""
    starts = burst.starts
    if window_samples != burst.window_samples:
        numbers = (starts + burst.window_samples - window_samples // 2) // window_samples
        starts = np.unique(numbers.clip(0, block.size // window_samples - 2)) * window_samples
    anew = next(find_bursts(Dechirped(block, burst.slope, window_samples, channel), starts, trims), None)
    return None if anew is None else anew._replace(steady_samples=burst.steady_samples)
