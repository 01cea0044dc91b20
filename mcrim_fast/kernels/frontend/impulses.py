"""Blanking impulses. Samples are blanked in *slices*, and the level around them is measured over *spans* of slices."""

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, Vector, load
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.quantiles import GROUPS, MEDIAN, ranked
from mcrim_fast.kernels.vectors import two_sums
from mcrim_fast.support.arrays import Doubles, Floats, Samples

SLICE_SAMPLES = 8  # a whole vector, on every CPU

# A block's mean energy, and the variance of its slices' energies over their squared mean. Interference changes these.
Profile = tuple[float, float]
# The energies of a block's parts: the lowest, the upper quartile, the highest, and that of the last.
Levels = tuple[float, float, float, float]


@inline
def _squares(parts: Floats, number: int) -> Vector:
    first = 2 * SLICE_SAMPLES * number
    part = load(parts, first)
    squares = part * part
    for n in range(LANES, 2 * SLICE_SAMPLES, LANES):
        part = load(parts, first + n)
        squares = squares + part * part
    return squares


@stage
def _measure_slices(parts: Floats, energies: Floats) -> None:
    for number in range(0, energies.size, 2):
        a = _squares(parts, number)
        b = _squares(parts, number + 1)
        both = two_sums(a, b)
        energies[np.uintp(number)] = both.real
        energies[np.uintp(number + 1)] = both.imag


@stage
def _measure_spans(energies: Floats, span_slices: int, means: Floats, levels: Floats) -> None:
    """Give each span the median energy of its slices, which an impulse does not raise."""
    for span in range(levels.size):
        for group in range(GROUPS):
            first = span * span_slices + group * span_slices // GROUPS
            energy = np.float32(0)
            for number in range(first, first + span_slices // GROUPS):
                energy += energies[np.uintp(number)]
            means[group] = energy * GROUPS / span_slices
        levels[span] = ranked(means, MEDIAN)


@stage
def _blank_span(parts: Floats, energies: Floats, first: int, stop: int, level: np.float32) -> bool:
    """Zero the slices that tower over the level, with their skirts. Return whether there were any."""
    min_energy = np.float32(thresholds.MIN_IMPULSE_RATIO) * level
    towering = 0
    for number in range(first, stop):
        towering += energies[np.uintp(number)] > min_energy
    if towering == 0 or level == 0:
        return False
    for number in range(first, stop):
        if energies[number] > min_energy:
            for near in range(max(number - 1, 0), min(number + 2, energies.size)):
                if energies[near] > thresholds.MIN_IMPULSE_SKIRT_RATIO * level:
                    for n in range(2 * SLICE_SAMPLES):
                        parts[2 * SLICE_SAMPLES * near + n] = 0
    return True


@stage
def _compare_profile(energies: Floats, known: Profile, totals: Doubles) -> tuple[bool, Profile]:
    """Return whether every part of the block has the known profile; and the profile of the whole.

    `totals` takes the parts' energies.
    """
    known_energy, known_variance = known
    parts = totals.size
    is_unchanged = True
    mean_energy = mean_variance = 0.0
    for part in range(parts):
        total = squares = 0.0
        for number in range(part * thresholds.PROFILE_SLICES, (part + 1) * thresholds.PROFILE_SLICES):
            energy = np.float64(energies[np.uintp(number)])
            total += energy
            squares += energy * energy
        variance = squares * thresholds.PROFILE_SLICES / (total * total + 1e-200) - 1
        is_unchanged &= abs(total - known_energy) <= thresholds.MAX_ENERGY_CHANGE * known_energy
        is_unchanged &= abs(variance - known_variance) <= thresholds.MAX_VARIANCE_CHANGE * abs(known_variance)
        totals[part] = total
        mean_energy += total / parts
        mean_variance += variance / parts
    return is_unchanged, (mean_energy, mean_variance)


@stage
def _levels_of(totals: Doubles) -> Levels:
    lowest = highest = totals[0]
    quartile = 0.0
    for total in totals:
        lowest = min(lowest, total)
        highest = max(highest, total)
        as_high = 0
        for other in totals:
            as_high += other >= total
        quartile = max(quartile, total if 4 * as_high >= totals.size else 0.0)
    return lowest, quartile, highest, totals[-1]


@kernel
def blank(samples: Samples, span_slices: int, known: Profile) -> tuple[bool, bool, Profile, Levels]:
    """Blank impulses in place. Return whether there were any, whether the profile is known, the profile, the levels."""
    parts = samples.view(np.float32)
    energies = np.empty(samples.size // SLICE_SAMPLES, np.float32)
    _measure_slices(parts, energies)
    levels = np.empty(energies.size // span_slices, np.float32)
    _measure_spans(energies, span_slices, np.empty(GROUPS, np.float32), levels)
    has_impulses = False
    for span in range(levels.size):
        level = np.float32(0)
        first_near = max(span - thresholds.IMPULSE_GUARD_SPANS, 0)
        for near in range(first_near, min(span + thresholds.IMPULSE_GUARD_SPANS + 1, levels.size)):
            level = max(level, levels[near])
        has_impulses |= _blank_span(parts, energies, span * span_slices, (span + 1) * span_slices, level)
    totals = np.empty(energies.size // thresholds.PROFILE_SLICES, np.float64)
    is_unchanged, profile = _compare_profile(energies, known, totals)
    return has_impulses, is_unchanged, profile, _levels_of(totals)
