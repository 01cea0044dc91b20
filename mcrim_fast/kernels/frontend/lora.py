"""Fitting and subtracting *pieces* of LoRa's chirps. `radio/receiver/excision/lora.py` calls this.

A piece has a start, a stop, a frequency and a gain. Once it is dechirped, it is a tone.
"""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples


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
def _chirp_energy(tone: Samples, slope: float) -> float:
    """Return the energy along a chirp of `slope` cycles a sample², which passes 0 Hz at the middle."""
    first = (1 - tone.size) / 2
    phasor = cmath.rect(1.0, -math.pi * slope * first**2)
    step = cmath.rect(1.0, -math.pi * slope * (2 * first + 1))
    step_change = cmath.rect(1.0, -2 * math.pi * slope)
    total = 0j
    for sample in tone:
        total += sample * phasor
        phasor *= step
        step *= step_change
    return float(power(total) / tone.size)


@allocating
def _fit_tone(dechirped: Samples, frequency: float, tuned: Samples, sums: Samples) -> tuple[int, int, float]:
    """Return a tone's start, stop and frequency. `tuned` takes it at 0 Hz, and `sums` its running sum."""
    size = dechirped.size
    start, stop = 0, size
    for fit_round in range(thresholds.MAX_PIECE_ROUNDS):
        mix(dechirped, 0.0, -frequency, tuned)
        total = np.complex64(0)
        for n in range(size):
            total += tuned[n]
            sums[n + 1] = total
        stop = _best_end(sums, start, start + thresholds.MIN_PIECE_SAMPLES, size + 1)
        start = _best_end(sums, stop, 0, stop - thresholds.MIN_PIECE_SAMPLES + 1)
        middle = (start + stop) // 2
        first_half = sums[middle] - sums[start]
        second_half = sums[stop] - sums[middle]
        error_rad = cmath.phase(second_half * first_half.conjugate())
        has_converged = fit_round > 0 and abs(error_rad) < thresholds.PIECE_TOLERANCE_RAD
        if has_converged or fit_round == thresholds.MAX_PIECE_ROUNDS - 1:
            break
        frequency += error_rad / (math.pi * (stop - start))
    return start, stop, frequency


@kernel
def subtract_pieces(
    windows: Samples,
    rows: Indices,
    chirps: Samples,
    peaks: Indices,
    lora_power: float,
    our_extra_slope: float,
    covered_samples: Indices,
) -> None:
    """Subtract one piece from each of these rows. If there is none near LoRa's power, count the whole row as covered.

    `chirps` are LoRa's, up and down, and `peaks` each row's strongest chirp·size + bin.
    A piece that fits better with `our_extra_slope` added to its slope is ours, and stays.
    """
    size = windows.shape[1]
    dechirped = np.empty(size, np.complex64)
    tuned = np.empty(size, np.complex64)
    sums = np.zeros(size + 1, np.complex64)
    for i in range(rows.size):
        window = windows[rows[i]]
        is_down, peak_bin = divmod(peaks[i], size)
        chirp = chirps[is_down]
        for n in range(size):
            dechirped[n] = window[n] * chirp[n].conjugate()
        start, stop, frequency = _fit_tone(dechirped, peak_bin / size, tuned, sums)
        gain = (sums[stop] - sums[start]) / (stop - start)
        is_lora = power(gain) > thresholds.MIN_PIECE_SHARE * lora_power
        if is_lora and our_extra_slope != 0:
            lora_energy = power(gain) * (stop - start)
            our_energy = _chirp_energy(tuned[start:stop], -our_extra_slope if is_down else our_extra_slope)
            is_lora = our_energy < thresholds.MIN_OWN_CHIRP_GAIN * lora_energy
        if not is_lora:
            covered_samples[rows[i]] = size
            continue
        mix(chirp, 0.0, frequency, tuned)
        for n in range(start, stop):
            window[n] -= np.complex64(gain) * tuned[n]
        covered_samples[rows[i]] += stop - start


@kernel
def find_peaks(spectra: Floats, windows: Floats, peaks: Indices, snrs: Floats) -> None:
    """Give each row's strongest bin, and its power over its window's energy. Inputs come as pairs of floats."""
    powers = np.empty(spectra.shape[1] // 2, np.float32)
    keys = powers.view(np.int32)  # these sort as the powers do, and their maximum vectorises
    for row in range(len(spectra)):
        spectrum = spectra[row]
        energy = np.float32(1e-30)
        for value in windows[row]:
            energy += value * value
        for k in range(powers.size):
            powers[k] = spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1]
        top = np.int32(0)
        for k in range(keys.size):
            top = max(top, keys[k])
        peak = np.int32(0)
        for k in range(keys.size):
            peak = max(peak, np.int32(k) if keys[k] == top else np.int32(0))
        peaks[row] = peak
        snrs[row] = powers[peak] / energy


@kernel
def excess_kurtosis(spectra: Floats) -> float:
    """Return how peaked the spectra are: the mean square of the powers over their squared mean, less the 2 of noise."""
    bins = spectra.size // 2
    total = squares = 0.0
    for k in range(bins):
        bin_power = np.float64(spectra[2 * k] * spectra[2 * k] + spectra[2 * k + 1] * spectra[2 * k + 1])
        total += bin_power
        squares += bin_power * bin_power
    return squares * bins / (total * total + 1e-200) - 2
