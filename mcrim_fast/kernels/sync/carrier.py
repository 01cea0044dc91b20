"""Carrier tracking: the frequency offset and its drift, from how the symbols' gains rotate.

Time t counts symbols. A rotation of one cycle a symbol is an offset of one bin, so the phase of the gains is
offset_bins·t + drift_bins·t²/2 cycles. A gain's `weight` is the inverse of its variance.
"""

import cmath
import math
from typing import Any

import numpy as np

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Samples

_TWO_PI = 2 * math.pi
_GRID_STEP = 0.25  # cycles over all symbols, between two trials: a quarter of the peak's half width
_REFINEMENTS = 2  # parabolas through the peak, each on a grid that is four times finer
_MAX_DRIFT_STEPS = 4  # of the grid: one cycle over all symbols, beyond which the parabola says nothing


@stage
def derotate(gains: Samples, offset_bins: float, drift_bins: float, out: Samples) -> None:
    """Take this offset and drift off the gains. Each gain holds at its symbol's middle."""
    phasor = cmath.rect(1.0, -_TWO_PI * (offset_bins / 2 + drift_bins / 8))
    step = cmath.rect(1.0, -_TWO_PI * (offset_bins + drift_bins))
    step_change = cmath.rect(1.0, -_TWO_PI * drift_bins)
    for s in range(gains.size):
        out[s] = gains[s] * phasor
        phasor *= step
        step *= step_change


@stage
def _coherent_sum(gains: Samples, weights: Floats, offset_bins: float) -> float:
    total = 0j
    step = cmath.rect(1.0, _TWO_PI * offset_bins)
    for s in range(gains.size):
        total = total * step + gains[s] * weights[s]
    return math.sqrt(power(total))


@stage
def _periodogram_peak(gains: Samples, weights: Floats, pull_in_bins: float) -> tuple[float, float]:
    """Return the offset, within ±pull_in_bins, at which the gains add up best; and that sum."""
    spacing_bins = _GRID_STEP / gains.size
    trials = int(pull_in_bins / spacing_bins)
    offset_bins = peak = 0.0
    for trial in range(-trials, trials + 1):
        height = _coherent_sum(gains, weights, trial * spacing_bins)
        if height > peak:
            offset_bins = trial * spacing_bins
            peak = height
    for _ in range(_REFINEMENTS):
        below = _coherent_sum(gains, weights, offset_bins - spacing_bins)
        above = _coherent_sum(gains, weights, offset_bins + spacing_bins)
        if 2 * peak > below + above:
            vertex = 0.5 * (above - below) / (2 * peak - below - above)
            offset_bins += spacing_bins * min(max(vertex, -1), 1)
        spacing_bins /= 4
        peak = _coherent_sum(gains, weights, offset_bins)
    return offset_bins, peak


@inline
def _phase_step(gains: Samples, weights: Floats, s: int) -> Any:
    """Return the rotation from the gain before to this one. Its length is about the inverse variance of its angle."""
    rotation = np.complex128(gains[s]) * np.complex128(gains[s - 1]).conjugate()
    rotation *= math.sqrt(weights[s] * np.float64(weights[s - 1]))
    snr_sum = power(gains[s]) * weights[s] + power(gains[s - 1]) * weights[s - 1]
    return rotation * math.sqrt(power(rotation)) / (snr_sum + 1)


@stage
def _mean_phase_step(gains: Samples, weights: Floats) -> float:
    """Return the offset in bins. Unlike the periodogram's, this estimate holds while the gains fade."""
    total = 0j
    for s in range(1, gains.size):
        total += _phase_step(gains, weights, s)
    return cmath.phase(total) / _TWO_PI


@stage
def _phase_step_slope(gains: Samples, weights: Floats) -> tuple[float, float, float]:
    """Fit a line to the phase steps. Return its slope, which is the drift; that slope's variance; and its centre.

    Fading rotates the gain too. So the variance is judged by the scatter about the line, and by how slowly it changes.
    """
    undo_mean = cmath.rect(1.0, -_TWO_PI * _mean_phase_step(gains, weights))
    sum_w = 1e-30
    sum_t = sum_tt = sum_y = sum_ty = 0.0
    for s in range(1, gains.size):
        step = _phase_step(gains, weights, s) * undo_mean
        weight = math.sqrt(power(step))
        cycles = cmath.phase(step) / _TWO_PI
        sum_w += weight
        sum_t += weight * s
        sum_tt += weight * s * s
        sum_y += weight * cycles
        sum_ty += weight * cycles * s
    centre_symbols = sum_t / sum_w
    time_spread = max(sum_tt - sum_t * sum_t / sum_w, 1e-30)
    slope = (sum_ty - sum_y * centre_symbols) / time_spread
    scatter = 1e-30
    lagged_scatter = last_error = 0.0
    for s in range(1, gains.size):
        step = _phase_step(gains, weights, s) * undo_mean
        error = cmath.phase(step) / _TWO_PI - sum_y / sum_w - slope * (s - centre_symbols)
        error *= math.sqrt(math.sqrt(power(step)))
        scatter += error * error
        lagged_scatter += error * last_error
        last_error = error
    fitted_terms = 3  # the first phase, the offset and the drift
    correlation = lagged_scatter / scatter + fitted_terms / gains.size  # the fit itself biases it down by that much
    steps_per_independent = (1 + correlation) / max(1 - correlation, 1e-6)
    step_variance = scatter / (gains.size - fitted_terms)
    return slope, step_variance / time_spread * steps_per_independent, centre_symbols


@stage
def _coarse_drift(
    gains: Samples, weights: Floats, known_bins: float, max_bins: float, work: Samples
) -> tuple[float, float]:
    """Return what to add to the known drift, and the time about which it turns. A drift in doubt is made 0."""
    change_bins, variance, centre_symbols = _phase_step_slope(gains, weights)
    if max_bins * gains.size > 1:  # the phase steps may wrap around, but their changes do not
        step_change = 0j
        for s in range(2, gains.size):
            step_change += _phase_step(gains, weights, s) * _phase_step(gains, weights, s - 1).conjugate()
        rough_bins = cmath.phase(step_change) / _TWO_PI
        derotate(gains, 0.0, rough_bins, work)
        rest_bins, rest_variance, _ = _phase_step_slope(work, weights)
        if rest_variance < variance:
            change_bins = rough_bins + rest_bins
            variance = rest_variance
    drift_bins = abs(known_bins + change_bins)
    if thresholds.MIN_DRIFT_SIGMAS * math.sqrt(variance) < drift_bins < max_bins:
        return change_bins, centre_symbols
    return -known_bins, centre_symbols


@stage
def _fine_drift(gains: Samples, weights: Floats, offset_bins: float, centre_symbols: float, work: Samples) -> float:
    """Return the small further drift at which steady gains add up best, from a parabola through three trials."""
    spacing_bins = _GRID_STEP / gains.size**2
    curvature = slope = 0.0
    for trial in range(-1, 2):
        derotate(gains, -trial * spacing_bins * centre_symbols, trial * spacing_bins, work)
        height = _coherent_sum(work, weights, offset_bins)
        curvature += 2 * height if trial == 0 else -height
        slope += trial * height
    if curvature <= 0:
        return 0.0
    return spacing_bins * min(max(0.5 * slope / curvature, -_MAX_DRIFT_STEPS), _MAX_DRIFT_STEPS)


@allocating
def fit(
    gains: Samples, weights: Floats, known_drift_bins: float, pull_in_bins: float, symbol_chips: int
) -> tuple[float, float, float]:
    """Return what to add to the offset and to the drift, in bins; and the gains' weighted coherent sum with both."""
    max_drift_bins = thresholds.MAX_DRIFT_PER_CHIP2 * symbol_chips**2
    incoherent_sum = 0.0
    for s in range(gains.size):
        incoherent_sum += weights[s] * math.sqrt(power(gains[s]))
    min_steady_sum = thresholds.MIN_COHERENCE * incoherent_sum
    flat = np.empty_like(gains)  # without the drift
    drift_bins, centre_symbols = _coarse_drift(gains, weights, known_drift_bins, max_drift_bins, flat)
    derotate(gains, -drift_bins * centre_symbols, drift_bins, flat)
    offset_bins, coherent_sum = _periodogram_peak(flat, weights, pull_in_bins)
    if drift_bins + known_drift_bins != 0 and coherent_sum >= min_steady_sum:
        drift_bins += _fine_drift(flat, weights, offset_bins, centre_symbols, np.empty_like(flat))
        derotate(gains, -drift_bins * centre_symbols, drift_bins, flat)
        offset_bins, coherent_sum = _periodogram_peak(flat, weights, pull_in_bins)
    if coherent_sum < min_steady_sum:
        offset_bins = _mean_phase_step(flat, weights)
    return offset_bins - drift_bins * centre_symbols, drift_bins, coherent_sum
