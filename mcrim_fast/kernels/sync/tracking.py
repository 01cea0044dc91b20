"""Tracking: fitting the sync estimate anew to all symbols of a frame that are known or decided so far."""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import allocating, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation.symbol_gains import Measurements, noise_floor
from mcrim_fast.kernels.sync import carrier
from mcrim_fast.kernels.sync.estimate import JUMP_CYCLES, JUMP_DELAY_SAMPLES, JUMP_SYMBOL, SyncEstimate, Timing, segment
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_MAX_TIMING_STEP_CHIPS = 1  # the timing detector is linear only within the pulse's main lobe


@allocating
def _fit_clock(
    measured: Measurements, weights: Floats, jumps: Doubles, known_slip_chips: float, symbol_chips: int
) -> tuple[Doubles, float]:
    """Fit delay + slip·(s + ½) to the symbols' timing errors by weighted least squares, and return both in chips.

    Each segment has its own delay. The slip is the clock's error over one symbol. A Gaussian prior keeps its total
    near 0.
    """
    mean_times = np.empty(len(jumps) + 1, np.float64)
    delays_chips = np.empty_like(mean_times)
    prior_weight = 0.5 / (thresholds.LIKELY_CLOCK_ERROR * symbol_chips) ** 2
    max_slip_chips = thresholds.MAX_CLOCK_ERROR * symbol_chips
    sum_tt = prior_weight
    sum_ty = -known_slip_chips * prior_weight
    for number in range(mean_times.size):
        first, stop = segment(jumps, number, weights.size)
        # A faint error of 0 holds a segment in its place while it has no symbols, or only silence.
        held_at = jumps[number - 1, JUMP_SYMBOL] if number > 0 else 0.0
        sum_w = 1e-3
        sum_t = sum_w * held_at
        sum_tt += sum_t * held_at
        sum_y = 0.0
        for s in range(first, stop):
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
        mean_times[number] = sum_t / sum_w
        delays_chips[number] = sum_y / sum_w
        sum_tt -= sum_t * mean_times[number]
        sum_ty -= sum_y * mean_times[number]
    total_slip_chips = min(max(known_slip_chips + sum_ty / sum_tt, -max_slip_chips), max_slip_chips)
    slip_chips = total_slip_chips - known_slip_chips
    for number in range(mean_times.size):
        mean_chips = min(max(delays_chips[number], -_MAX_TIMING_STEP_CHIPS), _MAX_TIMING_STEP_CHIPS)
        delays_chips[number] = mean_chips - slip_chips * mean_times[number]
    return delays_chips, slip_chips


@stage
def _join_phases(gains: Samples, weights: Floats, jumps: Doubles) -> None:
    """Samples that are lost turn the carrier too. Take that turn off the later gains, and add it to the jumps."""
    for number in range(len(jumps)):
        first = int(jumps[number, JUMP_SYMBOL])
        if first >= gains.size:
            return
        before = after = 0j
        for s in range(max(first - thresholds.JUMP_PHASE_SYMBOLS, 0), first):
            before += gains[s] * weights[s]
        for s in range(first, min(first + thresholds.JUMP_PHASE_SYMBOLS, gains.size)):
            after += gains[s] * weights[s]
        radians = cmath.phase(after * before.conjugate())
        _rotate(gains[first:], -radians)
        for later in range(number, len(jumps)):
            jumps[later, JUMP_CYCLES] += radians / (2 * math.pi)


@stage
def _rotate(gains: Samples, radians: float) -> None:
    rotation = np.complex64(cmath.rect(1.0, radians))
    for s in range(gains.size):
        gains[s] *= rotation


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
    doubts = np.empty_like(weights)
    sum_variance = 1e-300
    for s in range(llrs.size):
        doubts[s] = 1 / (1 + math.exp(llrs[s]))
        weights[s] = (1 - doubts[s]) / (measured.noise_powers[s] + floor)
        sum_variance += np.float64(weights[s]) ** 2 * max(measured.noise_powers[s], floor)

    symbol_chips, samples_per_chip, max_drift_bins = timing
    jumps = np.empty_like(sync.jumps)
    for number in range(len(jumps)):
        for column in range(jumps.shape[1]):
            jumps[number, column] = sync.jumps[number, column]
    _join_phases(gains, weights, jumps)
    offset_bins, wander_bins, coherent_sum = carrier.fit(
        gains, weights, doubts, sync.wander_bins, pull_in_bins, max_drift_bins
    )
    cfo_per_sample = sync.cfo_per_sample + offset_bins / (symbol_chips * samples_per_chip)

    known_slip_chips = (sync.clock_ratio - 1) * symbol_chips
    delays_chips, slip_chips = _fit_clock(measured, weights, jumps, known_slip_chips, symbol_chips)
    delay_samples = delays_chips[0] * samples_per_chip
    for number in range(len(jumps)):
        jumps[number, JUMP_DELAY_SAMPLES] += delays_chips[number + 1] * samples_per_chip - delay_samples
    clock_error = (known_slip_chips + slip_chips) / symbol_chips
    # The carrier's phase is 0 at the start, so moving the start rotates every gain.
    _rotate(gains, 2 * math.pi * sync.cfo_per_sample * delay_samples)

    better = SyncEstimate(sync.start_samples + delay_samples, 1 + clock_error, cfo_per_sample, wander_bins, jumps)
    return better, coherent_sum * coherent_sum / sum_variance
