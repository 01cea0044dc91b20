"""Finding a dechirped peak that stays in its bin for the length of a preamble.

Only every second window is transformed: a *probe*. Its strongest bins are then looked for in the windows around it,
with dot products. Probes take turns on four grids, a half chip and a half bin apart, so that no peak loses over 2 dB
on all. A *cell* is a half bin, on time or a half chip late. A *level* is a power over its window's mean.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import load, splat, swap_neighbours
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, energy_of, multiply, power, tail
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

REPEATS = 8
SLACK = 3  # windows by which a start may be early
OVERHANG = REPEATS + SLACK  # windows past those searched that are looked at
_FALL = 0.9
# Capped, three strong data tones or a delimiter do not reach the gate; noise does in about one cell of a million.
_CAP = 6
_GATE = 28
_PAIR, _PROMISING = 7, 20  # capped sums: of two neighbours of a probe; of a run in a cell that may not be the best
_BEFORE, _AROUND = 9, 20  # the windows that are looked at around a probe


class Preambles(NamedTuple):
    chirps: Samples  # (users, 2, 2·N), flat: two periods of each chirp, as it is and half a bin higher
    rates: Indices
    inverses: Indices  # of the rates, modulo N
    ramp: Samples  # takes a window half a bin down


@inline
def _grid(window: int) -> tuple[int, int]:
    """Whether this probe is a half chip late, and whether it is a half bin high."""
    return window >> 1 & 1, (window >> 1 ^ window >> 2) & 1


@stage
def _weigh(chips: Samples, scales: Floats) -> None:
    for window in range(len(chips)):
        energy = energy_of(chips[window])
        scales[window] = 1 / np.sqrt(energy) if energy > 1e-36 else 0


@stage
def _copy_probes(on_time: Samples, late: Samples, ramp: Samples, windows: Indices, probes: Samples) -> None:
    for i in range(windows.size):
        is_late, high = _grid(windows[i])
        row = late[windows[i]] if is_late else on_time[windows[i]]
        probe = probes[i]
        if high:
            multiply(row, ramp, probe)
        else:
            for n in range(ramp.size):
                probe[n] = row[n]


@allocating
def _in_windows(chips: Samples, windows: int, tables: Preambles) -> tuple[Samples, Samples]:
    size = windows * tables.ramp.size
    return chips[0][:size].reshape(windows, -1), chips[1][:size].reshape(windows, -1)


@kernel
def pick_probes(chips: Samples, tables: Preambles, scales: Floats, windows: Indices, probes: Samples) -> int:
    """Returns how many probes are not silent. Those go into `probes`, and their numbers into `windows`.

    `scales` takes every window's 1 / norm, on time and half a chip late.
    """
    on_time, late = _in_windows(chips, scales.shape[1], tables)
    _weigh(on_time, scales[0])
    _weigh(late, scales[1])
    found = 0
    for window in range(0, 2 * windows.size, 2):
        windows[found] = window
        found += scales[0, window] > 0
    _copy_probes(on_time, late, tables.ramp, windows[:found], probes)
    return found


@inline
def _levels(
    chips: Samples, scales: Floats, windows: tuple[int, ...], start: int, tables: Preambles
) -> tuple[float, ...]:
    """Of the tone at `start` in four windows; 0 in any that is not there."""
    top = len(chips) - 1
    length = chips.shape[1]
    p = min(max(windows[0], 0), top)
    q = min(max(windows[1], 0), top)
    r = min(max(windows[2], 0), top)
    s = min(max(windows[3], 0), top)
    last = length - STEP
    zero = (splat(np.float32(0)), splat(np.float32(0)))
    x = load(tables.chirps, start + last) * tail(length)
    y = swap_neighbours(x, x)
    a = correlate_step(x, y, chips, p * length + last, zero)
    b = correlate_step(x, y, chips, q * length + last, zero)
    c = correlate_step(x, y, chips, r * length + last, zero)
    d = correlate_step(x, y, chips, s * length + last, zero)
    for n in range(0, last, STEP):
        x = load(tables.chirps, start + n)
        y = swap_neighbours(x, x)
        a = correlate_step(x, y, chips, p * length + n, a)
        b = correlate_step(x, y, chips, q * length + n, b)
        c = correlate_step(x, y, chips, r * length + n, c)
        d = correlate_step(x, y, chips, s * length + n, d)
    return (
        power(correlation_of(a, scales[p])) * (p == windows[0]),
        power(correlation_of(b, scales[q])) * (q == windows[1]),
        power(correlation_of(c, scales[r])) * (r == windows[2]),
        power(correlation_of(d, scales[s])) * (s == windows[3]),
    )


@inline
def _tone(user: int, half_bin: int, tables: Preambles) -> int:
    length = tables.ramp.size
    return (2 * user + (half_bin & 1)) * 2 * length + (half_bin >> 1) * tables.inverses[user] % length  # type: ignore[no-any-return]


@stage
def _profile(chips: Samples, scales: Floats, first: int, start: int, tables: Preambles, out: Floats) -> None:
    for i in range(0, out.size, 4):
        at = first + i
        out[i], out[i + 1], out[i + 2], out[i + 3] = _levels(chips, scales, (at, at + 1, at + 2, at + 3), start, tables)


@inline
def _sums(levels: Floats, first: int) -> tuple[float, float]:
    """Of one run: capped, and as they are."""
    capped = total = 0.0
    for i in range(first, first + REPEATS):
        capped = capped + min(levels[i], _CAP)
        total = total + levels[i]
    return capped, total


@stage
def _follow(
    chips: tuple[Samples, Samples], scales: Floats, window: int, user: int, cell: int, tables: Preambles, levels: Floats
) -> int:
    """Climb to the best cell nearby and leave its levels around the probe in `levels`. Returns it, or -1."""
    half_bins = 2 * tables.ramp.size
    first = window - _BEFORE
    late, half_bin = divmod(cell, half_bins)
    _profile(chips[late], scales[late], first, _tone(user, half_bin, tables), tables, levels)
    best = 0.0
    run = -1
    for i in range(_AROUND - REPEATS + 1):
        capped, total = _sums(levels, i)
        if capped >= _PROMISING and total > best:
            best = total
            run = i
    if run < 0:
        return -1
    for _ in range(3):
        late, half_bin = divmod(cell, half_bins)
        before = cell
        # Half a chip on, a peak lies in its own bin or, as for a whole chip, `rate` bins away.
        changes = 1, -1, 0, (2 - 4 * late) * tables.rates[user]
        for i in range(4):
            row = late ^ i >> 1
            near = (half_bin + changes[i]) % half_bins
            _profile(chips[row], scales[row], first + run, _tone(user, near, tables), tables, levels[:REPEATS])
            _, total = _sums(levels, 0)
            if total > best:
                best = total
                cell = row * half_bins + near
        if cell == before:
            break
    late, half_bin = divmod(cell, half_bins)
    _profile(chips[late], scales[late], first, _tone(user, half_bin, tables), tables, levels)
    return cell


@stage
def _score(
    chips: tuple[Samples, Samples],
    scales: Floats,
    windows: Indices,
    peaks: Indices,
    tables: Preambles,
    levels: Floats,
    scores: Floats,
    cells: Indices,
) -> None:
    length = tables.ramp.size
    for i, w in enumerate(windows):
        late, high = _grid(w)
        for peak in peaks[i]:
            user, k = divmod(peak, length)
            start = _tone(user, 2 * k + high, tables)
            a, b, c, d = _levels(chips[late], scales[late], (w - 2, w - 1, w + 1, w + 2), start, tables)
            a = min(a, _CAP)
            b = min(b, _CAP)
            c = min(c, _CAP)
            d = min(d, _CAP)
            if max(a + b, b + c, c + d) < _PAIR:
                continue
            cell = _follow(chips, scales, w, user, 2 * (late * length + k) + high, tables, levels)
            for run in range(_AROUND - REPEATS + 1 if cell >= 0 else 0):
                (capped, total) = _sums(levels, run)
                first = w - _BEFORE + run
                if 0 <= first < scores.shape[1] and capped > _GATE and total > scores[user, first]:
                    scores[user, first] = total
                    cells[user, first] = cell


@stage
def _ends_here(scores: Floats, window: int) -> bool:
    """A preamble of any length ends where its score falls."""
    before = after = 0.0
    for step in range(SLACK + 1):
        before = max(before, scores[max(window - step, 0)])
        after = max(after, scores[window + step] if step else 0)
    return bool(scores[window] >= _FALL * before > after)


@kernel
def find_starts(
    chips: Samples, count: int, scales: Floats, windows: Indices, peaks: Indices, tables: Preambles
) -> Doubles:
    """Rows of (user, window, cell, sum of levels) for the preambles that seem to start in the first `count` windows.

    `peaks` are each probe's strongest user·N + bin.
    """
    shape = tables.rates.size, scales.shape[1] - REPEATS + 1
    scores = np.zeros(shape, np.float32)
    cells = np.empty(shape, np.int64)
    rows = _in_windows(chips, scales.shape[1], tables)
    _score(rows, scales, windows, peaks, tables, np.empty(_AROUND, np.float32), scores, cells)
    starts = np.empty((len(scores) * count, 4))
    found = 0
    for user in range(len(scores)):
        for window in range(count):
            if scores[user, window] and _ends_here(scores[user], window):
                starts[found, 0] = user
                starts[found, 1] = window
                starts[found, 2] = cells[user, window]
                starts[found, 3] = scores[user, window]
                found = found + 1
    return starts[:found]
