"""Finding and removing other systems' signals. `radio/receiver/cleaning` says why these rules spare our own."""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    bits_of,
    complex_sum,
    from_bits,
    larger,
    largest,
    load,
    minus_one_if_above,
    pair_evens,
    pair_odds,
    splat,
    to_floats,
)
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Bytes, Floats, Indices, Samples

CELL = 8  # samples that are blanked together
_IMPULSE, _SKIRT = 10, 3  # times the level around it: a cell that is blanked, and one that is blanked beside that
_SPAN = 256  # cells, over which the mean energy of noise is good to 3%, and its unevenness to 10%
_GROUPS = 16  # of the bins in the band; the floor is one of these groups' means
_LINE, _SHOULDER, _RAISED = 4, 0.1, 3  # a line is this far above the floor and near the peak; a raised bin is cut
LASTING = 6  # windows for which a line must stay in its bin; each one that it misses takes two off
_WEAKEST, _STRONGEST = 0.2, 2.5  # a piece's power, over the usual
_BETTER = 1.03  # the energy by which one of our chirps must fit it better, to be spared
_SHORTEST, _CLEAR = 4, 12  # a piece's samples, and its energy over the power that it leaves


@stage
def _ranked(values: Floats, rank: int) -> float:
    """Of _GROUPS values, none negative, the one with `rank` others under it. Counting takes no branch."""
    best = splat(np.float32(0))
    for at in range(0, _GROUPS, LANES):
        own = load(values, at)
        under = splat(np.int32(-rank - 1))
        for other in range(_GROUPS):
            under = under - minus_one_if_above(own, splat(values[other]))
        best = larger(best, from_bits(bits_of(own) & minus_one_if_above(splat(np.float32(0)), to_floats(under))))
    return float(largest(best))


@inline
def _squares(floats: Floats, cell: int) -> Vector:
    part = load(floats, 2 * CELL * cell)
    squares = part * part
    for n in range(LANES, 2 * CELL, LANES):
        part = load(floats, 2 * CELL * cell + n)
        squares = squares + part * part
    return squares


@stage
def _measure(floats: Floats, cells: Floats) -> None:
    for cell in range(0, cells.size, 2):
        a = _squares(floats, cell)
        b = _squares(floats, cell + 1)
        both = complex_sum(pair_evens(a, b) + pair_odds(a, b))
        cells[np.uintp(cell)] = both.real
        cells[np.uintp(cell + 1)] = both.imag


@kernel
def blank_impulses(samples: Samples, chunk: int, before: tuple[float, float]) -> tuple[bool, tuple[float, float]]:
    """Zero the cells that tower over the five chunks of `chunk` cells around them. Returns as `_is_like`."""
    floats = samples.view(np.float32)
    cells = np.empty(samples.size // CELL, np.float32)
    _measure(floats, cells)
    levels = np.empty(cells.size // chunk, np.float32)
    means = np.zeros(_GROUPS, np.float32)
    for number in range(levels.size):
        for group in range(_GROUPS):
            first = number * chunk + group * chunk // _GROUPS
            energy = np.float32(0)
            for cell in range(first, first + chunk // _GROUPS):
                energy += cells[np.uintp(cell)]
            means[group] = energy * _GROUPS / chunk
        levels[number] = _ranked(means, _GROUPS // 2)
    for number in range(levels.size):
        level = np.float32(0)
        for near in range(max(number - 2, 0), min(number + 3, levels.size)):
            level = max(level, levels[near])
        towering = 0
        for cell in range(number * chunk, (number + 1) * chunk):
            towering += cells[np.uintp(cell)] > np.float32(_IMPULSE) * level
        for cell in range(number * chunk, (number + bool(towering)) * chunk):
            if cells[cell] > _IMPULSE * level > 0:
                for near in range(max(cell - 1, 0), min(cell + 2, cells.size)):
                    for n in range(2 * CELL * (cells[near] > _SKIRT * level)):
                        floats[2 * CELL * near + n] = 0
    return _is_like(cells, before)


@stage
def _is_like(cells: Floats, before: tuple[float, float]) -> tuple[bool, tuple[float, float]]:
    """Whether every span of cells has the mean energy and the unevenness `before`; and those of all."""
    alike = True
    spans = cells.size // _SPAN
    level = 0.0
    roughness = 0.0
    for span in range(spans):
        total = squares = 0.0
        for cell in range(span * _SPAN, (span + 1) * _SPAN):
            energy = np.float64(cells[np.uintp(cell)])
            total = total + energy
            squares = squares + energy * energy
        unevenness = squares * _SPAN / (total * total + 1e-200) - 1
        alike &= abs(total - before[0]) <= 0.12 * before[0] and abs(unevenness - before[1]) <= 0.4 * abs(before[1])
        level = level + total / spans
        roughness = roughness + unevenness / spans
    return alike, (level, roughness)


@kernel
def find_lines(spectra: Floats, band: int, powers: Floats, floors: Floats, lasting: Indices) -> None:
    """For each window: its smoothed powers, their floor in the middle `band` bins, and how long a line has lasted.

    `spectra` is (windows, bins) as pairs of floats, with 0 Hz in the middle.
    """
    size = powers.shape[1]
    width = band // _GROUPS
    raw = np.empty(size + 2, np.float32)
    means = np.empty(_GROUPS, np.float32)
    ages = np.zeros(size, np.int32)
    for window in range(len(spectra)):
        row = spectra[window]
        smooth = powers[window]
        peak = np.float32(0)
        oldest = np.int32(0)
        for k in range(size):
            raw[k + 1] = row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
        raw[0], raw[size + 1] = raw[size], raw[1]
        for k in range(size):
            smooth[k] = raw[k] + raw[k + 1] + raw[k + 2]
        first = (size - band) // 2
        for group in range(_GROUPS):
            means[group] = smooth[first + group * width :][:width].sum() / width
        # A carrier beside the band does harm too, once a sender's offset brings the band to it.
        first, stop = max(first - band // 3, 0), min(first + band + band // 3, size)
        for k in range(first, stop):
            peak = max(peak, smooth[k])
        bar = np.float32(max(_LINE * _ranked(means, _GROUPS * 2 // 3), _SHOULDER * float(peak)))
        for k in range(first, stop):
            age = np.int32(min(max(ages[np.uintp(k)] + (1 if smooth[np.uintp(k)] > bar else -2), 0), LASTING))
            ages[np.uintp(k)] = age
            oldest = max(oldest, age)
        floors[window] = _ranked(means, _GROUPS // 2)
        lasting[window] = oldest


@kernel
def keep_excess(spectra: Floats, powers: Floats, floors: Floats, among: Bytes) -> None:
    """Leave of each spectrum what is to be subtracted: in the windows `among`, the bins that are often raised."""
    counts = np.zeros(powers.shape[1], np.int32)
    for window in range(-LASTING, len(spectra)):
        for other, change in ((window + LASTING, np.int32(1)), (window - LASTING - 1, np.int32(-1))):
            if 0 <= other < len(spectra):
                bar = np.float32(_RAISED * floors[other])
                there = powers[other]
                for k in range(counts.size):
                    counts[k] += change * np.int32(there[k] > bar)
        if window >= 0:
            row = spectra[window]
            here = powers[window]
            floor = floors[window]
            least = LASTING if among[window] else 99
            for k in range(counts.size):
                share = np.float32(1) - floor / here[k] if (counts[k] >= least) & (here[k] > floor) else np.float32(0)
                row[2 * k], row[2 * k + 1] = row[2 * k] * share, row[2 * k + 1] * share


@stage
def _best_end(sums: Samples, fixed: int, first: int, stop: int) -> int:
    """With one end of a tone fixed, the other end at which it has most energy."""
    best = np.float32(-1)
    end = first
    for n in range(first, stop):
        energy = power(sums[np.uintp(n)] - sums[fixed]) / np.float32(abs(n - fixed))
        best, end = max(best, energy), n if energy > best else end
    return end


@stage
def _bent_energy(tone: Samples, bend: float) -> float:
    """The energy of the chirp that sweeps by `bend` turns a sample², through 0 Hz at the middle."""
    first = (1 - tone.size) / 2
    phasor = cmath.rect(1.0, -math.pi * bend * first**2)
    step = cmath.rect(1.0, -math.pi * bend * (2 * first + 1))
    total = 0j
    curve = cmath.rect(1.0, -2 * math.pi * bend)
    for sample in tone:
        total = total + sample * phasor
        phasor = phasor * step
        step = step * curve
    return float(power(total) / tone.size)


@kernel
def take_pieces(
    windows: Samples, rows: Indices, chirps: Samples, peaks: Indices, usual: float, bend: float, covered: Indices
) -> None:
    """Subtract from each row one piece of a chirp, if its power is near `usual`; else count the row as covered.

    A piece has a start, an end, a frequency and a gain. `peaks` says roughly which chirp and bin it lies in.
    One that fits better with its slope changed by `bend` is ours.
    """
    size = windows.shape[1]
    tone = np.empty(size, np.complex64)
    turned = np.empty(size, np.complex64)
    sums = np.zeros(size + 1, np.complex64)
    for i in range(rows.size):
        window = windows[rows[i]]
        chirp = chirps[peaks[i] // size]
        frequency = peaks[i] % size / size
        start = 0
        stop = size
        energy = np.float32(0)
        for n in range(size):
            tone[n] = window[n] * chirp[n].conjugate()
            energy += power(window[n])
        for turn in range(4):
            mix(tone, 0.0, -frequency, turned)
            total = np.complex64(0)
            for n in range(size):
                sums[n + 1] = total = total + turned[n]
            stop = _best_end(sums, start, start + _SHORTEST, size + 1)
            start = _best_end(sums, stop, 0, stop - _SHORTEST + 1)
            halfway = sums[(start + stop) // 2]
            miss = cmath.phase((sums[stop] - halfway) * (halfway - sums[start]).conjugate())
            if turn == 3 or (turn and abs(miss) < 0.03):
                break
            frequency += miss / (math.pi * (stop - start))
        gain = (sums[stop] - sums[start]) / (stop - start)
        taken = power(gain) * (stop - start)
        foreign = _WEAKEST * usual < power(gain) < _STRONGEST * usual and taken * size > _CLEAR * (energy - taken)
        if foreign and bend:
            rival = _bent_energy(turned[start:stop], bend if peaks[i] < size else -bend)
            foreign = rival < _BETTER * taken
        if foreign:
            mix(chirp, 0.0, frequency, turned)
            for n in range(start, stop):
                window[n] -= np.complex64(gain) * turned[n]
            covered[rows[i]] += stop - start
        else:
            covered[rows[i]] = size


@kernel
def strongest(spectra: Floats, windows: Floats, peaks: Indices, heights: Floats) -> None:
    """Each row's strongest bin, and its power over its window's energy. All come as pairs of floats."""
    powers = np.empty(spectra.shape[1] // 2, np.float32)
    keys = powers.view(np.int32)
    for row in range(len(spectra)):
        energy = np.float32(1e-30)
        top = np.int32(0)
        place = np.int32(0)
        spectrum = spectra[row]
        for value in windows[row]:
            energy += value * value
        for k in range(powers.size):
            powers[k] = spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1]
        for k in range(keys.size):
            top = max(top, keys[k])
        for k in range(keys.size):
            place = max(place, np.int32(k) if keys[k] == top else np.int32(0))
        peaks[row] = place
        heights[row] = powers[place] / energy


@kernel
def peakedness(spectra: Floats) -> float:
    """The mean square of the powers over the square of their mean, less what noise gives."""
    total = squares = 0.0
    for k in range(spectra.size // 2):
        level = np.float64(spectra[2 * k] * spectra[2 * k] + spectra[2 * k + 1] * spectra[2 * k + 1])
        total = total + level
        squares = squares + level * level
    return squares * (spectra.size // 2) / (total * total + 1e-200) - 2
