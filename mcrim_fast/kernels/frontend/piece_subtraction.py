"""Subtracting the pieces of a sweep. `radio/receiver/excision/subtraction.py` calls this."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.frontend.pieces import dechirp, fit_curvature, fit_line, fit_tone, trim, within_channel
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Bytes, Doubles, Indices, Samples

Limits = tuple[float, float, float]  # a piece's least power, its greatest power, and its least energy


@stage
def _is_foreign(tone: Samples, start: int, stop: int, limits: Limits, sign: int, own_errors: Doubles) -> bool:
    """Return whether the piece is within the limits, and fits our slopes no better than the burst's."""
    if stop - start < thresholds.MIN_PIECE_CELLS:
        return False
    gain, _ = fit_line(tone, start, stop)
    energy = power(gain) * (stop - start)
    min_power, max_power, min_energy = limits
    if not min_power < power(gain) < max_power or energy < min_energy:
        return False
    slope_error, sharpness = fit_curvature(tone, start, stop, gain)
    own_gain = 0.0
    for own_error in own_errors:
        own_gain = max(own_gain, sharpness * own_error * (2 * sign * slope_error - own_error))
    return bool(own_gain <= thresholds.MIN_OWN_SLOPE_GAIN * energy)


@stage
def _is_mostly_set(flags: Bytes) -> bool:
    count = 0
    for flag in flags:
        count += flag
    return 2 * count > flags.size


@stage
def _fill_with_response(response: Samples, first_frequency: float, slope: float, model: Samples) -> None:
    for n in range(model.size):
        place = min(abs(first_frequency + slope * n), 1.0) * (response.size - 2)
        below = int(place)
        model[n] = response[below] + (response[below + 1] - response[below]) * (place - below)


@stage
def _fit_gain(tone: Samples, start: int, stop: int, model: Samples, equalised: Samples) -> tuple[int, int]:
    """Multiply the model by a gain that changes linearly, and so follows fading. Return the piece's trimmed ends."""
    for n in range(start, stop):
        equalised[n] = tone[n] * model[n].conjugate() * (1 / power(model[n]))
    start, stop = trim(equalised, start, stop)
    gain, tilt = fit_line(equalised, start, stop)
    middle = (start + stop - 1) / 2
    for n in range(model.size):
        model[n] *= gain + tilt * (min(max(n, start), stop) - middle)
    return start, stop


@stage
def _takes_energy_off(tone: Samples, model: Samples, start: int, stop: int) -> bool:
    gain = 0.0
    for n in range(start, stop):
        gain += power(tone[n]) - power(tone[n] - model[n])
    return gain > 0


@kernel
def subtract_pieces(
    samples: Samples,
    starts: Indices,
    slope: float,
    peaks: Indices,
    conjugates: Samples,
    responses: Samples,
    flat_cycles: float,
    limits: Limits,
    own_slopes: Doubles,
    covered: Bytes,
) -> Bytes:
    """Subtract the piece at each region's peak, if it is the burst's. Return for each region whether it was.

    A peak is chirp·window + bin, where chirp 1 is the mirror image of chirp 0. `responses` are the gains of the
    channel's filter for both, from 0 to one step past 1 cycle a sample. A piece that fits one of `own_slopes`
    better is ours.
    Unless `covered` is empty, it flags the samples of the pieces so far, and no piece lies over another.
    """
    size = conjugates.shape[1]
    window = size // 2
    work = np.empty(size, np.complex64)
    tone = np.empty(size, np.complex64)
    model = np.empty(size, np.complex64)
    sums = np.empty(size + 1, np.complex64)
    subtracted = np.zeros(starts.size, np.uint8)
    own_errors = np.empty(own_slopes.size, np.float64)
    for number in range(own_slopes.size):
        own_errors[number] = own_slopes[number] - slope
    for number in range(starts.size):
        region = samples[starts[number] :]
        chirp, peak_bin = divmod(peaks[number], window)
        sign = 1 - 2 * chirp
        dechirp(region, conjugates[chirp], peak_bin / window, work)
        whole_start, whole_stop, frequency = fit_tone(work, tone, sums)
        frequency += peak_bin / window
        first_frequency = frequency - sign * slope * window
        flat_start, flat_stop, first_frequency = within_channel(
            whole_start, whole_stop, first_frequency, sign * slope, flat_cycles
        )
        if not _is_foreign(tone, flat_start, flat_stop, limits, sign, own_errors):
            continue
        region_covered = covered[starts[number] :]
        if _is_mostly_set(region_covered[flat_start:flat_stop]):
            continue
        _fill_with_response(responses[chirp], first_frequency, sign * slope, model)
        start, stop = _fit_gain(tone, flat_start, flat_stop, model, work)
        # Where the piece meets the channel's edge, it may go on through the filter's skirt.
        if flat_start > whole_start and _takes_energy_off(tone, model, 0, start):
            start = 0
        if flat_stop < whole_stop and _takes_energy_off(tone, model, stop, size):
            stop = size
        mix(conjugates[1 - chirp], 0.0, frequency, work)
        for n in range(start, stop):
            region[n] -= model[n] * work[n]
        for n in range(start, min(stop, region_covered.size)):
            region_covered[n] = 1
        subtracted[number] = 1
    return subtracted


@kernel
def blank_gaps(samples: Samples, before: Samples) -> None:
    """Zero each short run of samples between two that subtraction has changed: it is too short for a piece."""
    last_changed = -samples.size
    for n in range(samples.size):
        if samples[n] != before[n]:
            if n - last_changed - 1 <= thresholds.MAX_GAP_SAMPLES:
                for gap in range(last_changed + 1, n):
                    samples[gap] = 0
            last_changed = n
