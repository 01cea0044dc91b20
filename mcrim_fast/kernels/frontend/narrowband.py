"""Finding spectral lines that last, and what to subtract for them. `radio/receiver/excision/narrowband.py` calls this.

Spectra come as (windows, bins) in pairs of floats, with 0 Hz in the middle.
"""

import numpy as np

from mcrim_fast.jit.options import inline, kernel
from mcrim_fast.jit.simd import LANES, larger, largest, load
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.quantiles import GROUPS, MEDIAN, ranked
from mcrim_fast.support.arrays import Bytes, Floats, Indices

_LINE_FLOOR_RANK = int(GROUPS * (1 - thresholds.MAX_LINE_BANDWIDTHS))
# In 32 bits, a vector holds as many ages as powers.
_MISS_CHANGE = np.int32(-thresholds.LINE_MISS_WINDOWS)
_MAX_AGE = np.int32(thresholds.MIN_LINE_WINDOWS)


@inline
def _mean(powers: Floats) -> np.float32:
    """Numba's own `sum` takes one number at a time."""
    total = np.float32(0)
    for k in range(powers.size):
        total += powers[k]
    return total / np.float32(powers.size)


@inline
def _peak(powers: Floats) -> float:
    peaks = load(powers, powers.size - LANES)
    for k in range(0, powers.size - LANES, LANES):
        peaks = larger(peaks, load(powers, k))
    return float(largest(peaks))


@kernel
def find_lines(spectra: Floats, band_bins: int, powers: Floats, floors: Floats, ages: Indices) -> None:
    """For each window, give its smoothed powers, their floor in the band, and the age of its oldest line in windows."""
    size = powers.shape[1]
    group_bins = band_bins // GROUPS
    first_in_band = (size - band_bins) // 2
    # A carrier beside the band does harm too, once a sender's offset brings the band to it.
    margin_bins = int(band_bins * thresholds.LINE_MARGIN_BANDWIDTHS)
    first, stop = max(first_in_band - margin_bins, 0), min(first_in_band + band_bins + margin_bins, size)
    raw = np.empty(size + 2, np.float32)
    means = np.empty(GROUPS, np.float32)
    bin_ages = np.zeros(size, np.int32)
    for window in range(len(spectra)):
        row = spectra[window]
        smooth = powers[window]
        for k in range(size):
            raw[k + 1] = row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
        raw[0] = raw[size]
        raw[size + 1] = raw[1]
        for k in range(size):
            smooth[k] = raw[k] + raw[k + 1] + raw[k + 2]
        for group in range(GROUPS):
            means[group] = _mean(smooth[first_in_band + group * group_bins :][:group_bins])
        floors[window] = ranked(means, MEDIAN)
        peak = _peak(smooth[first:stop])
        over_floor = thresholds.MIN_LINE_RATIO * ranked(means, _LINE_FLOOR_RANK)
        min_power = np.float32(max(over_floor, thresholds.MIN_LINE_SHARE_OF_PEAK * peak))
        oldest = np.int32(0)
        for k in range(first, stop):
            change = np.int32(1) if smooth[np.uintp(k)] > min_power else _MISS_CHANGE
            age = min(max(np.int32(bin_ages[np.uintp(k)] + change), np.int32(0)), _MAX_AGE)
            bin_ages[np.uintp(k)] = age
            oldest = max(oldest, age)
        ages[window] = oldest


@kernel
def keep_excess(spectra: Floats, powers: Floats, floors: Floats, has_line: Bytes) -> None:
    """Leave of each spectrum what is to be subtracted: near a line, the excess of bins that are often raised."""
    half_width = thresholds.MIN_LINE_WINDOWS
    raised_counts = np.zeros(powers.shape[1], np.int32)  # over the windows within that half width
    for window in range(-half_width, len(spectra)):
        entering = window + half_width, np.int32(1)
        leaving = window - half_width - 1, np.int32(-1)
        for other, change in (entering, leaving):
            if 0 <= other < len(spectra):
                min_power = np.float32(thresholds.MIN_RAISED_RATIO * floors[other])
                other_powers = powers[other]
                for k in range(raised_counts.size):
                    raised_counts[k] += change * np.int32(other_powers[k] > min_power)
        if window < 0:
            continue
        row = spectra[window]
        own_powers = powers[window]
        floor = floors[window]
        may_cut = has_line[window] != 0
        for k in range(raised_counts.size):
            is_cut = may_cut & (raised_counts[k] >= half_width) & (own_powers[k] > floor)
            share = np.float32(1) - floor / own_powers[k] if is_cut else np.float32(0)
            row[2 * k] *= share
            row[2 * k + 1] *= share
