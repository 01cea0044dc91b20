"""Measuring a *burst*: the pieces of one slope and about one power. `radio/receiver/excision/bursts.py` calls this."""

import math

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.pieces import dechirp, fit_curvature, fit_line, fit_tone, trim, within_channel
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Bytes, Doubles, Floats, Indices, Samples

# The columns of what `measure_pieces` gives.
_POWER = 0
_NOISE = 1  # the power of all else in the piece's time
_ENERGY = 2
_SLOPE_ERROR = 3  # how much steeper the piece is than the chirp
_SHARPNESS = 4
_WIDE_ENERGY = 5  # its energy if it sweeps further than ours can, and else 0
_BIN_ENERGIES = 6  # from here on, its energy in each of RIPPLE_BINS parts of the channel
_BIN_EXCESSES = _BIN_ENERGIES + thresholds.RIPPLE_BINS  # that times the share by which its amplitude is too high
_COLUMNS = _BIN_EXCESSES + thresholds.RIPPLE_BINS

# What `take_burst` notes of each piece.
LEFT = 0
TAKEN = 1
_SPENT = 2


@stage
def _average(parts: Floats, cells: Samples) -> None:
    cell_samples = parts.size // (2 * cells.size)
    scale = np.float32(1 / cell_samples)
    for cell in range(cells.size):
        real = imaginary = np.float32(0)
        for n in range(cell * cell_samples, (cell + 1) * cell_samples):
            real += parts[np.uintp(2 * n)]
            imaginary += parts[np.uintp(2 * n + 1)]
        cells[cell] = complex(real * scale, imaginary * scale)


@stage
def _mean_power(parts: Floats) -> float:
    energy = np.float32(0)
    for n in range(parts.size):
        energy += parts[n] * parts[n]
    return float(2 * energy / parts.size)


@kernel
def measure_pieces(
    samples: Samples, starts: Indices, slope: float, peaks: Indices, conjugate: Samples, flat_cycles: float, trims: bool
) -> Doubles:
    """Return a row for the piece at each region's peak. It is all zeros if the piece lies on the channel's edge.

    Trimming makes a right slope more exact, but hides that a slope is wrong.
    """
    size = conjugate.size
    window = size // 2
    count = min(size, thresholds.REGION_CELLS)
    cell_samples = size // count
    cell_slope = slope * cell_samples
    dechirped = np.empty(size, np.complex64)
    cells = np.empty(count, np.complex64)
    tone = np.empty(count, np.complex64)
    sums = np.empty(count + 1, np.complex64)
    out = np.zeros((starts.size, _COLUMNS), np.float64)
    for number in range(starts.size):
        peak_frequency = peaks[number] / window
        dechirp(samples[starts[number] :], conjugate, peak_frequency, dechirped)
        _average(dechirped.view(np.float32), cells)
        start, stop, cell_frequency = fit_tone(cells, tone, sums)
        first_frequency = peak_frequency + cell_frequency / cell_samples + slope * ((cell_samples - 1) / 2 - window)
        start, stop, first_frequency = within_channel(start, stop, first_frequency, cell_slope, flat_cycles)
        if stop - start < thresholds.MIN_PIECE_CELLS:
            continue
        if trims:
            start, stop = trim(tone, start, stop)
        gain, _ = fit_line(tone, start, stop)
        slope_error, sharpness = fit_curvature(tone, start, stop, gain)
        total_power = _mean_power(dechirped[start * cell_samples : stop * cell_samples].view(np.float32))
        row = out[number]
        row[_POWER] = power(gain)
        row[_NOISE] = max(total_power - power(gain), 0.0)
        row[_ENERGY] = power(gain) * (stop - start) * cell_samples
        if abs(cell_slope) * (stop - start) > thresholds.MIN_WIDE_CYCLES:
            row[_WIDE_ENERGY] = row[_ENERGY]
        row[_SLOPE_ERROR] = slope_error / (cell_samples * cell_samples)
        row[_SHARPNESS] = sharpness * float(cell_samples) ** 5
        for n in range(start, stop):
            frequency = first_frequency + cell_slope * n
            ripple_bin = math.floor(frequency * thresholds.RIPPLE_BINS) % thresholds.RIPPLE_BINS
            row[_BIN_ENERGIES + ripple_bin] += power(gain) * cell_samples
            row[_BIN_EXCESSES + ripple_bin] += ((tone[n] - gain) * gain.conjugate()).real * cell_samples
    return out


@stage
def _median(pieces: Doubles, column: int, states: Bytes, state: int) -> float:
    """Return the upper median of the pieces in this state. They are few, so it counts and does not sort."""
    median = 0.0
    for own in range(states.size):
        balance = 0
        for other in range(states.size):
            if states[other] == state:
                balance += 1 if pieces[other, column] < pieces[own, column] else -1
        if states[own] == state and balance <= 0:
            median = max(median, pieces[own, column])
    return median


@stage
def _total(pieces: Doubles, column: int, states: Bytes) -> float:
    total = 0.0
    for number in range(states.size):
        if states[number] == TAKEN:
            total += pieces[number, column]
    return total


@kernel
def take_burst(pieces: Doubles, states: Bytes) -> int:
    """Of the pieces that are LEFT, mark those near their median power as TAKEN, and return how many these are."""
    for number in range(states.size):
        if states[number] == TAKEN or pieces[number, _POWER] == 0:
            states[number] = _SPENT
    level = _median(pieces, _POWER, states, LEFT)
    count = 0
    for number in range(states.size):
        ratio = pieces[number, _POWER] / level
        if states[number] == LEFT and 1 / thresholds.MAX_LEVEL_RATIO < ratio < thresholds.MAX_LEVEL_RATIO:
            states[number] = TAKEN
            count += 1
    return count


@kernel
def summarise(
    pieces: Doubles, states: Bytes, slope: float
) -> tuple[float, float, float, float, float, float, float, float, float]:
    """Return the first fields of `excision.bursts.Burst`, for the pieces that are TAKEN."""
    count = 0
    weighted_errors = 0.0
    for number in range(states.size):
        if states[number] == TAKEN:
            count += 1
            weighted_errors += pieces[number, _SHARPNESS] * pieces[number, _SLOPE_ERROR]
    energy = _total(pieces, _ENERGY, states)
    sharpness = _total(pieces, _SHARPNESS, states)
    mean_power = _total(pieces, _POWER, states) / count
    slope_error = weighted_errors / sharpness
    scatter = spread = ripple = 0.0
    for number in range(states.size):
        if states[number] == TAKEN:
            scatter += pieces[number, _SHARPNESS] * (pieces[number, _SLOPE_ERROR] - slope_error) ** 2 / energy
            spread += (pieces[number, _POWER] / mean_power - 1) ** 2 / count
    for ripple_bin in range(thresholds.RIPPLE_BINS):
        bin_energy = _total(pieces, _BIN_ENERGIES + ripple_bin, states)
        if bin_energy > 0:
            ripple += _total(pieces, _BIN_EXCESSES + ripple_bin, states) ** 2 / (bin_energy * energy)
    level = _median(pieces, _POWER, states, TAKEN)
    noise = _median(pieces, _NOISE, states, TAKEN)
    wide_share = _total(pieces, _WIDE_ENERGY, states) / energy
    return slope + slope_error, level, noise, energy / count, sharpness / energy, scatter, spread, ripple, wide_share


@kernel
def steady_samples(starts: Indices, hits: Indices) -> int:
    """Return the longest time from one hit to another in which nearly all windows are hits. These index `starts`."""
    longest = 0
    for first in range(hits.size):
        for last in range(first, hits.size):
            if last - first + 1 > thresholds.MIN_STEADY_DUTY * (hits[last] - hits[first] + 1):
                longest = max(longest, starts[hits[last]] - starts[hits[first]])
    return longest


@kernel
def raise_to_tone_powers(spectra: Floats, powers: Doubles) -> float:
    """Raise each of the `powers` to that of its row's tones, if that is higher, and return their mean.

    It is the root of the sum of the bins' squared powers, less what noise would give. Unlike a peak, that does not
    depend on where a tone lies between the bins of a spectrum that is padded twofold. Spectra are pairs of floats.
    """
    bins = spectra.shape[1] // 2
    mean = 0.0
    for row in range(len(spectra)):
        spectrum = spectra[row]
        total = squares = 0.0
        for k in range(bins):
            bin_power = np.float64(spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1])
            total += bin_power
            squares += bin_power * bin_power
        powers[row] = max(powers[row], math.sqrt(max(squares - 2 * total * total / bins, 0.0)))
        mean += powers[row] / powers.size
    return mean
