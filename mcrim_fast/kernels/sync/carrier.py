"""Carrier tracking: the frequency offset and its wander, from how the symbols' gains rotate.

A rotation of one cycle a symbol is an offset of one bin. So the *phase step* from each gain to the next measures the
offset at the start of a symbol, also while the gain fades, and a Kalman smoother draws a curve through the steps.
A gain's `weight` is the inverse of its variance, and its `doubt` the probability that its symbol was decided wrongly.
"""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import allocating, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import kalman
from mcrim_fast.kernels.sync.estimate import wander_at
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_TWO_PI = 2 * math.pi
_GRID_STEP = 0.25  # cycles over all symbols, between two trials: a quarter of the peak's half width
_REFINEMENTS = 2  # parabolas through the peak, each on a grid that is four times finer
_UNKNOWN = 1.0  # the variance, in bins², of a step that says nothing
# Phase noise correlates neighbouring steps by 1/4. So they show 2/3 of their variance in second differences, and act on
# a curve as if they had 3/2 of it.
_PHASE_NOISE_FACTOR = 9 / 4

_STEADY = 0  # the first model; in all others the carrier drifts, and the drift walks
_MODELS = kalman.table_of(
    first_slope_variances=[0] + [thresholds.LIKELY_DRIFT_SHARE**2] * (kalman.MODELS - 1),
    process_noises=[0, *thresholds.DRIFT_WALKS],
    # The smoother's likelihoods are for complex values, and so twice those of real ones.
    penalties_nats=[0] + [2 * thresholds.WANDER_PENALTY_NATS] * (kalman.MODELS - 1),
)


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


@stage
def _phase_steps(gains: Samples, weights: Floats, steps: Samples) -> None:
    """Give each symbol the rotation since the one before. Its length is half the inverse variance of its angle."""
    steps[0] = 0
    for s in range(1, gains.size):
        rotation = np.complex128(gains[s]) * np.complex128(gains[s - 1]).conjugate()
        rotation *= math.sqrt(weights[s] * np.float64(weights[s - 1]))
        snr_sum = power(gains[s]) * weights[s] + power(gains[s - 1]) * weights[s - 1]
        steps[s] = rotation * math.sqrt(power(rotation)) / (snr_sum + 1)


@stage
def _mean_step(steps: Samples) -> float:
    """Return the offset in bins. Unlike the periodogram's, this estimate holds while the gains fade."""
    total = 0j
    for step in steps:
        total += step
    return cmath.phase(total) / _TWO_PI


@allocating
def _likeliest_line(steps: Samples, max_drift_bins: float) -> tuple[float, float]:
    """Return the first offset and the drift of the line that fits the steps, and is near 0 where they are strong."""
    drift_bins, _ = _periodogram_peak(steps, np.full(steps.size, 1, np.float32), min(max_drift_bins, 0.5))
    sum_w = 1e-30
    sum_t = 0.0
    for s in range(steps.size):
        sum_w += math.sqrt(power(steps[s]))
        sum_t += math.sqrt(power(steps[s])) * s
    centre_symbols = sum_t / sum_w
    total = 0j
    for s in range(steps.size):
        total += steps[s] * cmath.rect(1.0, -_TWO_PI * drift_bins * (s - centre_symbols))
    return cmath.phase(total) / _TWO_PI - drift_bins * centre_symbols, drift_bins


@allocating
def _offsets_of(steps: Samples, known_bins: Doubles, max_drift_bins: float) -> Samples:
    """A step tells no whole bins. So it is taken near the known curve; in a lead-in, near a line through all steps."""
    first_bins, drift_bins = _likeliest_line(steps, max_drift_bins) if steps.size <= LEAD_IN_SYMBOLS else (0.0, 0.0)
    offsets_bins = np.empty_like(steps)
    for s in range(steps.size):
        line_bins = first_bins + drift_bins * s
        off_line_bins = cmath.phase(steps[s]) / _TWO_PI - line_bins
        offsets_bins[s] = wander_at(known_bins, s) + line_bins + off_line_bins - math.floor(off_line_bins + 0.5)
    offsets_bins[0] = offsets_bins[1]  # there is no such step
    return offsets_bins


@stage
def _fading_power(gains: Samples, weights: Floats, doubts: Floats) -> float:
    """Return the mean square of the steps in amplitude, less what noise explains.

    The largest is left out: one step alone is the edge of a preamble, or a radio's gain control.
    """
    total = largest = 0.0
    count = 1.0
    for s in range(1, gains.size):
        step = math.sqrt(power(gains[s])) - math.sqrt(power(gains[s - 1]))
        trust = (1 - doubts[s]) * (1 - doubts[s - 1])
        if trust > 0.5:  # or a weight could be 0
            beyond_noise = trust * (step * step - 0.5 / weights[s] - 0.5 / weights[s - 1])
            total += beyond_noise
            largest = max(largest, beyond_noise)
        count += trust
    return max((total - largest) / count, 0)


@allocating
def _variances_of(steps: Samples, offsets_bins: Samples, gains: Samples, weights: Floats, doubts: Floats) -> Floats:
    """Return how far each step may lie from the carrier's curve, in bins²."""
    variances = np.empty(steps.size, np.float32)
    variances[0] = _UNKNOWN
    fading_power = thresholds.FADING_MEMORY_SYMBOLS * _fading_power(gains, weights, doubts)
    for s in range(1, steps.size):
        of_noise = 1 / (2 * math.sqrt(power(steps[s])) + 1e-30)
        # Fading moves a gain as much across as along. So it turns the gain most where that is weak.
        of_fading = fading_power / (math.sqrt(np.float64(power(gains[s])) * power(gains[s - 1])) + 1e-300)
        of_errors = (doubts[s - 1] + doubts[s]) / 12  # a wrong decision gives any phase
        variances[s] = min((of_noise + of_fading) / _TWO_PI**2 + of_errors, _UNKNOWN)
    # Phase noise scatters the steps further. Their second differences, in which a curve hardly shows, say by how much.
    scatter = 0.0
    for s in range(2, steps.size - 1):
        bend = offsets_bins[s - 1].real - 2 * offsets_bins[s].real + offsets_bins[s + 1].real
        scatter += bend * bend / (variances[s - 1] + 4 * variances[s] + variances[s + 1])
    ratio = scatter / (steps.size - 3)
    excess = max(1, ratio, _PHASE_NOISE_FACTOR * (ratio - 1))
    for s in range(steps.size):
        variances[s] = max(variances[s] * excess, thresholds.MIN_STEP_JITTER_BINS**2)
    return variances


@allocating
def _smooth(offsets_bins: Samples, variances: Floats, max_drift_bins: float) -> tuple[float, Doubles]:
    """Return the first offset; and the wander, as far as it can be foreseen, or none if the carrier is steady."""
    symbols = offsets_bins.size
    means = np.empty(symbols + thresholds.MAX_FORESEEN_SYMBOLS + 1, np.complex64)
    mean_variances = np.empty(means.size, np.float32)
    first_variance = _UNKNOWN + (max_drift_bins * symbols) ** 2
    work = kalman.new_work(symbols)
    scale = max_drift_bins**2
    if kalman.smooth(offsets_bins, variances, first_variance, _MODELS, scale, work, means, mean_variances) == _STEADY:
        return means[symbols].real, np.empty(0, np.float64)
    size = symbols + 2  # up to the end of the next symbol
    while size < means.size and mean_variances[size] < thresholds.MAX_FORESEEN_ERROR_BINS**2:
        size += 1
    for s in range(symbols):
        means[s] = kalman.with_own(means[s], mean_variances[s], offsets_bins[s], variances[s])
    wander_bins = np.empty(size, np.float64)
    for s in range(size):
        wander_bins[s] = means[s].real - means[0].real
    return means[0].real, wander_bins


@stage
def _retune(gains: Samples, known_bins: Doubles, wander_bins: Doubles, offset_bins: float) -> None:
    """Turn gains that were measured under the known wander into those under another, with an offset added."""
    cycles = 0.0
    for s in range(gains.size):
        first_bins = offset_bins + wander_at(wander_bins, s) - wander_at(known_bins, s)
        last_bins = offset_bins + wander_at(wander_bins, s + 1) - wander_at(known_bins, s + 1)
        gains[s] *= cmath.rect(1.0, -_TWO_PI * (cycles + first_bins / 3 + last_bins / 6))  # the symbol's mean phase
        cycles += (first_bins + last_bins) / 2


@allocating
def fit(
    gains: Samples, weights: Floats, doubts: Floats, known_bins: Doubles, pull_in_bins: float, max_drift_bins: float
) -> tuple[float, Doubles, float]:
    """Return what to add to the offset, the wander that replaces the known one, and the weighted coherent sum.

    The gains are rotated to what that carrier would have given.
    """
    steps = np.empty_like(gains)
    _phase_steps(gains, weights, steps)
    offsets_bins = _offsets_of(steps, known_bins, max_drift_bins)
    variances = _variances_of(steps, offsets_bins, gains, weights, doubts)
    first_bins, wander_bins = _smooth(offsets_bins, variances, max_drift_bins)
    start_bins = 0.0
    if wander_bins.size or known_bins.size:
        start_bins = first_bins
        _retune(gains, known_bins, wander_bins, start_bins)
        _phase_steps(gains, weights, steps)
    # Steady gains add up coherently, which gives a finer offset than their steps do.
    offset_bins, coherent_sum = _periodogram_peak(gains, weights, pull_in_bins)
    incoherent_sum = 0.0
    for s in range(gains.size):
        incoherent_sum += weights[s] * math.sqrt(power(gains[s]))
    if coherent_sum < thresholds.MIN_COHERENCE * incoherent_sum:
        offset_bins = 0.0 if wander_bins.size else _mean_step(steps)
    _retune(gains, known_bins[:0], known_bins[:0], offset_bins)
    return start_bins + offset_bins, wander_bins, coherent_sum
