"""Carrier tracking in plain NumPy. A *wander* is the offset in bins at the start of each symbol; empty, if steady."""

import numpy as np

from mcrim_fast.reference import smoothing
from mcrim_fast.reference.frame import LEAD_IN_SYMBOLS
from mcrim_fast.reference.modem import Array

# kernels/thresholds.py gives the reasons for the numbers in this file.
MIN_COHERENCE = 0.7
WANDER_PENALTY_NATS = 4.0
LIKELY_DRIFT_SHARE = 0.5
DRIFT_WALKS = (1e-5, 4e-5, 1.6e-4, 6.4e-4, 2.5e-3, 1e-2, 4e-2)
FADING_MEMORY_SYMBOLS = 4
MIN_STEP_JITTER_BINS = 0.002
MAX_FORESEEN_ERROR_BINS = 0.06
MAX_FORESEEN_SYMBOLS = 16

STEADY = np.zeros(0)


def phasor(cycles: Array | float) -> Array:
    return np.asarray(np.exp(2j * np.pi * np.asarray(cycles)))


def wander_at(wander_bins: Array, time_symbols: Array | float) -> Array:
    """Between its values, and beyond its ends, the wander runs straight."""
    values = wander_bins if wander_bins.size else np.zeros(2)
    before = np.clip(np.floor(time_symbols).astype(int), 0, values.size - 2)
    return np.asarray(values[before] + np.diff(values)[before] * (time_symbols - before))


def cycles_of(wander_bins: Array, symbols: int, length: int) -> Array:
    """Return the wander's integral at so many even steps through each symbol."""
    steps = wander_at(wander_bins, (np.arange(symbols * length) + 0.5) / length) / length
    return np.asarray((np.cumsum(steps) - steps).reshape(symbols, length))


def _phase_steps(gains: Array, weights: Array) -> Array:
    """Return the rotations from gain to gain, each as long as its angle is sure."""
    scaled = gains * np.sqrt(weights)
    steps = scaled[1:] * scaled[:-1].conj()
    return np.asarray(steps * np.abs(steps) / (np.abs(scaled[1:]) ** 2 + np.abs(scaled[:-1]) ** 2 + 1))


def _offsets(steps: Array, known_bins: Array, max_drift_bins: float) -> Array:
    """Return the offset that each step stands for. In a lead-in, its whole bins are those of the best line."""
    times = np.arange(1, steps.size + 1)
    line_bins = np.zeros(steps.size)
    if steps.size < LEAD_IN_SYMBOLS:
        from_centre = times - np.average(times, weights=np.abs(steps) + 1e-300)
        drifts_bins = np.linspace(-1, 1, 201) * min(max_drift_bins, 0.5)
        sums = phasor(-np.outer(drifts_bins, from_centre)) @ steps
        best = np.abs(sums).argmax()
        line_bins = np.angle(sums[best]) / (2 * np.pi) + drifts_bins[best] * from_centre
    return np.asarray(wander_at(known_bins, times) + line_bins + np.angle(steps / phasor(line_bins)) / (2 * np.pi))


def _variances(steps: Array, offsets_bins: Array, gains: Array, weights: Array, doubts: Array) -> Array:
    amplitudes = np.abs(gains)
    trust = (1 - doubts[1:]) * (1 - doubts[:-1])
    beyond_noise = np.diff(amplitudes) ** 2 - 0.5 / weights[1:] - 0.5 / weights[:-1]
    trusted = (trust * beyond_noise)[trust > 0.5]
    fading_power = max((trusted.sum() - trusted.max(initial=0)) / (1 + trust.sum()), 0)
    of_noise = 1 / (2 * np.abs(steps) + 1e-30)
    of_fading = FADING_MEMORY_SYMBOLS * fading_power / (amplitudes[1:] * amplitudes[:-1] + 1e-300)
    variances = np.minimum((of_noise + of_fading) / (2 * np.pi) ** 2 + (doubts[1:] + doubts[:-1]) / 12, 1)
    ratio = np.mean(np.diff(offsets_bins, 2) ** 2 / np.convolve(variances, [1, 4, 1], "valid"))
    return np.asarray(np.maximum(np.append(1, variances) * max(1, ratio, 9 / 4 * (ratio - 1)), MIN_STEP_JITTER_BINS**2))


def _curve(offsets_bins: Array, variances: Array, max_drift_bins: float) -> tuple[float, Array]:
    """Return the first offset and the wander. The offset at the frame's start has no step, and repeats the next."""
    symbols = variances.size
    first_variance = 1 + (max_drift_bins * symbols) ** 2
    drift_variance = (LIKELY_DRIFT_SHARE * max_drift_bins) ** 2
    models = [smoothing.Model(first_variance, 0, 0, 0)]
    for walk in DRIFT_WALKS:
        models.append(
            smoothing.Model(first_variance, drift_variance, walk * max_drift_bins**2, 2 * WANDER_PENALTY_NATS)
        )
    smoothed = smoothing.smooth(np.append(offsets_bins[0], offsets_bins), variances, models, MAX_FORESEEN_SYMBOLS + 1)
    first_bins = smoothed.with_own[0]
    if smoothed.model == 0:
        return first_bins, STEADY
    foreseen = np.count_nonzero(smoothed.variances[symbols + 2 :] < MAX_FORESEEN_ERROR_BINS**2)
    return first_bins, smoothed.with_own[: symbols + 2 + foreseen] - first_bins


def fit(
    gains: Array, weights: Array, doubts: Array, known_bins: Array, pull_in_bins: float, max_drift_bins: float
) -> tuple[float, Array, Array]:
    """Return what to add to the offset, the new wander, and the gains that they would have given."""
    times = np.arange(gains.size) + 0.5
    steps = _phase_steps(gains, weights)
    offsets_bins = _offsets(steps, known_bins, max_drift_bins)
    first_bins, wander_bins = _curve(
        offsets_bins, _variances(steps, offsets_bins, gains, weights, doubts), max_drift_bins
    )
    first_bins = first_bins if wander_bins.size or known_bins.size else 0.0
    change = cycles_of(wander_bins, gains.size, 256) - cycles_of(known_bins, gains.size, 256)
    gains = gains / phasor(change.mean(axis=1) + first_bins * times)
    trials_bins = np.linspace(-pull_in_bins, pull_in_bins, 2 * int(200 * pull_in_bins * gains.size) + 1)
    heights = np.abs(gains / phasor(np.outer(trials_bins, times)) @ weights)
    offset_bins = trials_bins[heights.argmax()]
    if heights.max() < MIN_COHERENCE * np.abs(gains) @ weights:  # the gain fades, so only neighbours can be compared
        offset_bins = 0 if wander_bins.size else np.angle(_phase_steps(gains, weights).sum()) / (2 * np.pi)
    return first_bins + offset_bins, wander_bins, gains / phasor(offset_bins * times)
