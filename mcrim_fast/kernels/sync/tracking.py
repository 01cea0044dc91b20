"""Tracking: fitting the sync estimate anew to all symbols of a frame that are known or decided so far."""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import allocating, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation.symbol_gains import Measurements, noise_floor
from mcrim_fast.kernels.sync import carrier
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing
from mcrim_fast.support.arrays import Floats

_MAX_TIMING_STEP_CHIPS = 1  # the timing detector is linear only within the pulse's main lobe


@stage
def _fit_clock(
    measured: Measurements, weights: Floats, known_slip_chips: float, likely_slip_chips: float
) -> tuple[float, float]:
    """Fit delay + slip·(s + ½) to the symbols' timing errors by weighted least squares, and return both in chips.

    The slip is the clock's error over one symbol. A Gaussian prior keeps its total near 0.
    """
    prior_weight = 0.5 / likely_slip_chips**2
    sum_w = 1e-3  # or silence would divide by 0
    sum_t = sum_y = 0.0
    sum_tt = prior_weight
    sum_ty = -known_slip_chips * prior_weight
    for s in range(weights.size):
        jitter = thresholds.MULTIPATH_JITTER_CHIPS**2 * weights[s] * measured.slope_energies[s]
        trust = weights[s] / (1 + jitter)
        weight = trust * measured.slope_energies[s]
        weighted_error = trust * measured.timing_errors[s]
        time = s + 0.5
        sum_w += weight
        sum_t += weight * time
        sum_tt += weight * time * time
        sum_y += weighted_error
        sum_ty += weighted_error * time
    slip_chips = (sum_ty - sum_y * sum_t / sum_w) / (sum_tt - sum_t * sum_t / sum_w)
    return (sum_y - slip_chips * sum_t) / sum_w, slip_chips


@allocating
def refit(
    sync: SyncEstimate, measured: Measurements, llrs: Floats, pull_in_bins: float, timing: Timing
) -> tuple[SyncEstimate, float]:
    """Return a better estimate, and the SNR of all symbols added up coherently.

    `llrs` say how sure each symbol is. `measured.gains` are rotated to what the new estimate would have given.
    """
    gains = measured.gains
    floor = noise_floor(gains, measured.noise_powers, thresholds.TRACKING_FLOOR_SHARE)
    weights = np.empty(llrs.size, np.float32)
    sum_variance = 1e-300
    for s in range(llrs.size):
        weights[s] = 1 / ((measured.noise_powers[s] + floor) * (1 + math.exp(-llrs[s])))
        sum_variance += np.float64(weights[s]) ** 2 * max(measured.noise_powers[s], floor)

    symbol_chips = timing.symbol_chips
    offset_bins, drift_bins, coherent_sum = carrier.fit(gains, weights, sync.drift_bins, pull_in_bins, symbol_chips)
    carrier.derotate(gains, offset_bins, drift_bins, gains)
    cfo_per_sample = sync.cfo_per_sample + offset_bins / (symbol_chips * timing.samples_per_chip)

    known_slip_chips = (sync.clock_ratio - 1) * symbol_chips
    likely_slip_chips = thresholds.LIKELY_CLOCK_ERROR * symbol_chips
    delay_chips, slip_chips = _fit_clock(measured, weights, known_slip_chips, likely_slip_chips)
    delay_samples = min(max(delay_chips, -_MAX_TIMING_STEP_CHIPS), _MAX_TIMING_STEP_CHIPS) * timing.samples_per_chip
    clock_error = (known_slip_chips + slip_chips) / symbol_chips
    clock_error = min(max(clock_error, -thresholds.MAX_CLOCK_ERROR), thresholds.MAX_CLOCK_ERROR)
    # The carrier's phase is 0 at the start, so moving the start rotates every gain.
    rotation = np.complex64(cmath.rect(1.0, 2 * math.pi * sync.cfo_per_sample * delay_samples))
    for s in range(gains.size):
        gains[s] *= rotation

    start_samples = sync.start_samples + delay_samples
    better = SyncEstimate(start_samples, 1 + clock_error, cfo_per_sample, sync.drift_bins + drift_bins)
    return better, coherent_sum * coherent_sum / sum_variance
