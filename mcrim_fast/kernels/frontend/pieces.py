"""Fitting *pieces* of a sweep. `radio/receiver/excision/dechirped.py` calls this.

A piece has a start, a stop, a frequency and a gain. Once it is dechirped, it is a tone. It is found in a window, and
may reach half a window further to each side: that is the window's *region*. A *cell* is one dechirped sample, or the
mean of a few. Slopes are in cycles a sample².
"""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.vectors import multiply, power
from mcrim_fast.support.arrays import Floats, Indices, Samples


@kernel
def conjugate_chirps(slope: float, size: int) -> Samples:
    """Return the conjugates of the chirp of this slope, and of its mirror image. Both pass 0 Hz at the middle."""
    chirps = np.empty((2, size), np.complex64)
    first = -size / 2
    phasor = cmath.rect(1.0, math.pi * slope * first * first)
    step = cmath.rect(1.0, math.pi * slope * (2 * first + 1))
    step_change = cmath.rect(1.0, 2 * math.pi * slope)
    for n in range(size):
        chirps[0, n] = phasor.conjugate()
        chirps[1, n] = phasor
        phasor *= step
        step *= step_change
    return chirps


@kernel
def find_peaks(spectra: Floats, min_snr: float, peaks: Indices) -> None:
    """Give each row's strongest bin, or -1 unless it exceeds `min_snr` times the mean. Spectra are pairs of floats."""
    row_powers = np.empty(spectra.shape[1] // 2, np.float32)
    keys = row_powers.view(np.int32)  # these sort as the powers do, and their maximum vectorises
    for row in range(len(spectra)):
        spectrum = spectra[row]
        total = np.float32(0)
        for k in range(row_powers.size):
            row_powers[k] = spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1]
            total += row_powers[k]
        top = np.int32(0)
        for k in range(keys.size):
            top = max(top, keys[k])
        peak = np.int32(0)
        for k in range(keys.size):
            peak = max(peak, np.int32(k) if keys[k] == top else np.int32(0))
        peaks[row] = peak if row_powers[peak] * row_powers.size > min_snr * total else -1


@allocating
def dechirp(region: Samples, conjugate: Samples, frequency: float, out: Samples) -> None:
    """Multiply a region by a conjugate chirp, and tune it to this frequency."""
    multiply(region, conjugate, out)
    mix(out, 0.0, -frequency, out)


@stage
def _best_end(sums: Samples, fixed: int, first: int, stop: int) -> int:
    """With one end of a tone fixed, return the other end at which it has most energy. `sums` are cumulative."""
    best = np.float32(-1)
    end = first
    for n in range(first, stop):
        energy = power(sums[np.uintp(n)] - sums[fixed]) / np.float32(abs(n - fixed))
        end = n if energy > best else end
        best = max(best, energy)
    return end


@stage
def _tune(cells: Samples, frequency: float, tone: Samples, sums: Samples) -> None:
    phasor = 1 + 0j
    step = cmath.rect(1.0, -2 * math.pi * frequency)
    total = np.complex64(0)
    sums[0] = total
    for n in range(cells.size):
        tone[n] = cells[n] * np.complex64(phasor)
        total += tone[n]
        sums[n + 1] = total
        phasor *= step


@stage
def fit_tone(cells: Samples, tone: Samples, sums: Samples) -> tuple[int, int, float]:
    """Return the start, stop and frequency of a tone near 0 Hz. `tone` takes the cells, tuned to that frequency."""
    size = cells.size
    min_cells = thresholds.MIN_PIECE_CELLS
    start, stop = size // 4, size - size // 4
    frequency = 0.0
    for fit_round in range(thresholds.MAX_PIECE_ROUNDS):
        _tune(cells, frequency, tone, sums)
        stop = _best_end(sums, start, start + min_cells, size + 1)
        start = _best_end(sums, stop, 0, stop - min_cells + 1)
        middle = (start + stop) // 2
        first_half = sums[middle] - sums[start]
        second_half = sums[stop] - sums[middle]
        error_rad = cmath.phase(second_half * first_half.conjugate())
        has_converged = fit_round > 0 and abs(error_rad) < thresholds.PIECE_TOLERANCE_RAD
        if has_converged or fit_round == thresholds.MAX_PIECE_ROUNDS - 1:
            break
        frequency += error_rad / (math.pi * (stop - start))
    return start, stop, frequency


@stage
def within_channel(
    start: int, stop: int, first_frequency: float, slope: float, flat_cycles: float
) -> tuple[int, int, float]:
    """Return the part of these cells that lies within ±`flat_cycles`, and the true frequency of cell 0.

    Cell n is at first_frequency + slope·n, modulo 1, in cycles a sample.
    """
    first_frequency -= math.floor(first_frequency + slope * (start + stop - 1) / 2 + 0.5)
    centre = -first_frequency / slope
    half_width = flat_cycles / abs(slope)
    flat_start = math.ceil(max(centre - half_width, float(start)))
    flat_stop = math.floor(min(centre + half_width + 1, float(stop)))
    return flat_start, flat_stop, first_frequency


@stage
def fit_line(tone: Samples, start: int, stop: int) -> tuple[complex, complex]:
    """Return the mean of these cells, and their change a cell."""
    count = stop - start
    middle = np.float32((start + stop - 1) / 2)
    total = moment = np.complex64(0)
    for n in range(start, stop):
        cell = tone[np.uintp(n)]
        place = np.float32(n) - middle
        total += cell
        moment += np.complex64(complex(cell.real * place, cell.imag * place))
    return complex(total) * (1 / count), complex(moment) * (12 / (count * (count * count - 1)))


@stage
def fit_curvature(tone: Samples, start: int, stop: int, gain: complex) -> tuple[float, float]:
    """Return the slope that is left in these cells, in cycles a cell², and its *sharpness*.

    A chirp whose slope is off by e fits less energy, by sharpness·e².
    """
    count = stop - start
    middle = (start + stop - 1) / 2
    mean_square = (count * count - 1) / 12
    bend = 0.0
    for n in range(start, stop):
        bend += (tone[n] * gain.conjugate()).imag * ((n - middle) * (n - middle) - mean_square)
    sharpness = math.pi * math.pi * power(gain) * count * mean_square * (count * count - 4) / 15
    return math.pi * bend / (sharpness + 1e-200), sharpness


@stage
def trim(tone: Samples, start: int, stop: int) -> tuple[int, int]:
    """Return the ends within which the tone fits about as well as in its middle.

    A sweep's phase is continuous, so the ends of most energy lie well inside the neighbouring pieces.
    """
    quarter = (stop - start) // 4
    if quarter < thresholds.MIN_PIECE_CELLS // 2:
        return start, stop
    gain, tilt = fit_line(tone, start + quarter, stop - quarter)
    middle = (start + stop - 1) / 2
    noise = 0.0
    for n in range(start + quarter, stop - quarter):
        noise += power(tone[n] - gain - tilt * (n - middle)) / (stop - start - 2 * quarter - 2)
    max_error = thresholds.TRIM_NOISE_RATIO * noise + thresholds.TRIM_SHARE * power(gain)
    new_start, new_stop = start, stop
    excess = most = 0.0
    for n in range(start, start + quarter):
        excess += power(tone[n] - gain - tilt * (n - middle)) - max_error
        if excess > most:
            most, new_start = excess, n + 1
    excess = most = 0.0
    for n in range(stop - 1, stop - quarter - 1, -1):
        excess += power(tone[n] - gain - tilt * (n - middle)) - max_error
        if excess > most:
            most, new_stop = excess, n
    return new_start, new_stop
