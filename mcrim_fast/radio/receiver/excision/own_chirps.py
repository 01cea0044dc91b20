"""Whether a burst could be a frame of ours. Slopes are in cycles a sample², unless they are named for chips.

Pieces are short, and echoes bend them, so their slope only names the chirps of ours that are *alike*. What decides is
that a chirp of ours is one tone for a whole symbol, through all its wraps and over any path. So the burst's symbols are
dechirped both at those chirps and at its own slope, and the tones are compared.

Our chirps are sent chip by chip. One of r/N cycles a chip² is therefore also the sum of q parallel *strands* of slope
r/N - p/q, each with 1/q of its power. These slopes count as ours too.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.bursts import raise_to_tone_powers
from mcrim_fast.kernels.frontend.pieces import conjugate_chirps
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.excision.bursts import Burst, evenly_chosen
from mcrim_fast.radio.receiver.excision.dechirped import Channel
from mcrim_fast.support.arrays import Doubles, Indices, Samples


class _Strands(NamedTuple):
    """The slopes that our chirps show when taken as so many strands."""

    slopes: list[float]  # ascending, and without their sign
    chip_slopes: list[float]  # of the chirp that gives each, mirrored if that makes the strand rise
    symbol_chips: list[int]


class _Alike(NamedTuple):
    strands: int
    distance: float  # from the burst's slope
    chip_slope: float
    symbol_chips: int


def _max_strands(share: float) -> int:
    """Return the most strands that a chirp can have, if one of them has this share of the power."""
    return int(thresholds.MAX_STRAND_GAIN / share)


def _strands(modems: Sequence[Modem], count: int, samples_per_chip: int) -> _Strands:
    chirps = [(modem.first_rate + row, modem.length) for modem in modems for row in range(modem.rates)]
    shifts = [shift / count for shift in range(count) if math.gcd(shift, count) == 1]
    rates, lengths = np.repeat(chirps, len(shifts), axis=0).T
    slopes = (rates / lengths - np.tile(shifts, len(chirps)) + 0.5) % 1 - 0.5
    order = np.argsort(np.abs(slopes))
    return _Strands(
        (np.abs(slopes)[order] / samples_per_chip**2).tolist(),
        np.copysign(rates / lengths, slopes)[order].tolist(),
        lengths[order].tolist(),
    )


class _Symbols:
    """A few stretches of a burst, each about as long as a symbol of ours, and the power of the tones in them."""

    def __init__(self, block: Samples, burst: Burst, symbol_chips: int, channel: Channel) -> None:
        self._block = block
        self._channel = channel
        self._chips = 1 << (symbol_chips.bit_length() - 1)
        conjugate = conjugate_chirps(burst.slope * channel.samples_per_chip**2, self._chips)[:1]
        firsts = self._aligned(burst, conjugate)
        # Each phase of the samples is taken at the chip rate, where a chirp's wraps join its pieces.
        self._starts = (firsts[:, None] + np.arange(channel.samples_per_chip)).ravel()
        self._own_powers = np.zeros(firsts.size)
        self.power_at_burst_slope = self._raise(np.zeros(firsts.size), self._starts, conjugate)

    def power_at_own_slopes(self, chip_slope: float) -> float:
        """Add a slope to those that were tried, and return the mean power if each stretch takes its best."""
        return self._raise(self._own_powers, self._starts, conjugate_chirps(chip_slope, self._chips)[:1])

    def _aligned(self, burst: Burst, conjugate: Samples) -> Indices:
        """Return first samples around some of the pieces. The timing with the strongest tone is nearest a symbol's."""
        count = max(min(thresholds.MAX_TONE_SYMBOLS, thresholds.MAX_TONE_CHIPS // self._chips), 1)
        centres = evenly_chosen(burst.starts, count) + burst.window_samples
        samples = self._chips * self._channel.samples_per_chip
        step = samples // thresholds.TONE_TIMINGS
        firsts = centres[:, None] - np.arange(step // 2, samples, step)
        firsts = np.minimum(np.maximum(firsts, 0), self._block.size - samples)
        powers = np.zeros(firsts.shape)
        self._raise(powers.reshape(-1), firsts.reshape(-1), conjugate)
        return np.asarray(firsts[np.arange(centres.size), powers.argmax(axis=1)])

    def _raise(self, powers: Doubles, starts: Indices, conjugate: Samples) -> float:
        samples_per_chip, fourier = self._channel
        spectra = fourier.spectra(self._block, starts, conjugate, samples_per_chip, padding=2)
        mean = raise_to_tone_powers(spectra.reshape(powers.size, -1).view(np.float32), powers)
        unit_tone = self._chips**2 * math.sqrt(4 / 3 * samples_per_chip)  # what a tone of power 1 gives
        return mean / unit_tone


class OwnChirps:
    def __init__(self, modems: Sequence[Modem], channel: Channel) -> None:
        self._channel = channel
        self._data_changes_rate = all(modem.rates > 1 for modem in modems)
        min_share = thresholds.MIN_BURST_SHARES / thresholds.MAX_MEASURED_PIECES
        counts = range(1, _max_strands(min_share) + 1)
        self._tables = [_strands(modems, count, channel.samples_per_chip) for count in counts]

    def rival_slopes(self, burst: Burst) -> Doubles:
        """Return those of our slopes, in the burst's direction, that a piece must fit no better than the burst's."""
        slopes = np.copysign(self._tables[0].slopes, burst.slope)
        if burst.is_dominant:
            return np.array([slopes[np.abs(slopes - burst.slope).argmin()]])
        return np.asarray(slopes)

    def could_make(self, block: Samples, burst: Burst) -> bool:
        """Return whether our chirps give tones that account for the burst."""
        if self._channel.has_edge and burst.is_wide:
            return False
        by_length: dict[int, _Symbols] = {}
        for strands, _, chip_slope, chips in self._alike(burst):
            if chips not in by_length:
                by_length[chips] = _Symbols(block, burst, chips, self._channel)
            theirs = by_length[chips].power_at_burst_slope
            ours = by_length[chips].power_at_own_slopes(chip_slope)
            margin, min_share = self._benefit_of_doubt(burst, chips)
            if ours > thresholds.CLEAR_TONE_RATIO * theirs:
                min_share *= thresholds.CLEAR_TONE_PART * burst.share
            if ours * (1 + margin) > theirs and ours > min_share * strands * burst.level:
                return True
        return False

    def _alike(self, burst: Burst) -> list[_Alike]:
        """Return the chirps that could show the burst's slope, the likeliest first."""
        slope = abs(burst.slope)
        sign = math.copysign(1, burst.slope)
        max_distance = math.sqrt(thresholds.MAX_ALIKE_MISFIT / burst.sharpness)
        alike: dict[float, _Alike] = {}
        for strands, table in enumerate(self._tables[: _max_strands(burst.share)], 1):
            first = bisect.bisect(table.slopes, slope - max_distance)
            for row in range(first, bisect.bisect(table.slopes, slope + max_distance)):
                chip_slope = sign * table.chip_slopes[row]
                distance = abs(table.slopes[row] - slope)
                alike.setdefault(chip_slope, _Alike(strands, distance, chip_slope, table.symbol_chips[row]))
        return sorted(alike.values())

    def _benefit_of_doubt(self, burst: Burst, symbol_chips: int) -> tuple[float, float]:
        """Return the share by which our tones may be weaker than the burst's, and the least share of its level."""
        symbol_samples = symbol_chips * self._channel.samples_per_chip
        is_steady = burst.steady_samples > thresholds.MIN_STEADY_SYMBOLS * symbol_samples
        if is_steady and self._data_changes_rate:
            margin = thresholds.STEADY_TONE_MARGIN + thresholds.STEADY_SPREAD_MARGIN_WEIGHT * burst.spread
            min_share = thresholds.MIN_STEADY_TONE_SHARE
        else:
            margin = thresholds.TONE_MARGIN
            margin += thresholds.NOISE_MARGIN_WEIGHT * burst.noise / burst.level
            margin += thresholds.SPREAD_MARGIN_WEIGHT * burst.spread
            symbols = int(burst.starts[-1] - burst.starts[0]) / symbol_samples
            min_share = thresholds.MIN_TONE_SHARE * min(symbols / thresholds.MIN_WHOLE_SYMBOLS, 1)
        # Pieces scatter where some are ours, and the slope of a mixture fits neither.
        margin += thresholds.SQUARED_SCATTER_MARGIN_WEIGHT * burst.scatter**2
        # Echoes bend a chirp's phase, and so its slope, about as much as they make its amplitude ripple.
        margin += thresholds.RIPPLE_MARGIN_WEIGHT * burst.ripple
        unevenness = burst.spread + burst.scatter + burst.ripple
        return margin, min_share / (1 + thresholds.UNEVENNESS_WEIGHT * unevenness)
