"""The preamble search: finding a dechirped peak that stays in its bin for the length of a preamble.

The chips are cut into *windows* of one symbol. Each two are added in phase to one *probe*, which has the number of the
first. Only probes get a whole dechirp. Their strongest bins are then looked up in the windows around, by dot products.

A search *cell* is a half bin, either on time or half a chip late; its number is 2·N·is_late + half_bin. Probes take
turns on the four grids of cells, so that no peak falls between all. A cell's *SNR* in a window is its power over the
window's mean, which is 1 for noise. A *run* is as many windows in a row as a preamble has symbols.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import load, splat, swap_neighbours
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import PREAMBLE_SYMBOLS
from mcrim_fast.kernels.vectors import (
    STEP,
    add_scaled,
    correlate_step,
    correlation_of,
    energy_of,
    multiply,
    power,
    tail,
)
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

OVERHANG_SYMBOLS = PREAMBLE_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS  # past the last start, that the search looks at
_WINDOWS_BEFORE = PREAMBLE_SYMBOLS + 1  # a probe; they cover every run that it can be part of
_WINDOWS_AROUND = 2 * _WINDOWS_BEFORE + 2  # a multiple of 4, since they are correlated four at a time
_RUNS_AROUND = _WINDOWS_AROUND - PREAMBLE_SYMBOLS + 1
_SILENT_ENERGY = 1e-36  # the inverse root of a lower one would make float32 overflow
_NO_CELL = -1


class PreambleTables(NamedTuple):
    chirps: Samples  # (users, 2, 2·N), flat: two periods of each chirp, as it is and half a bin higher
    rates: Indices
    inverse_rates: Indices  # modulo N
    half_bin_down: Samples  # a window times this lies half a bin lower


@inline
def _grid_of(window: int) -> tuple[int, int]:
    """Return whether this probe is half a chip late, and whether it is half a bin high."""
    probe = window >> 1
    gray_code = probe ^ (probe >> 1)
    return probe & 1, gray_code & 1


@stage
def _inverse_norms(windows: Samples, out: Floats) -> None:
    for window in range(len(windows)):
        energy = energy_of(windows[window])
        out[window] = 1 / np.sqrt(energy) if energy > _SILENT_ENERGY else 0


@stage
def _make_probes(
    chips: tuple[Samples, Samples], scales: Floats, half_bin_down: Samples, windows: Indices, probes: Samples
) -> None:
    for i, window in enumerate(windows):
        is_late, is_high = _grid_of(window)
        turn = -1 if is_high else 1  # of a tone on this grid, from one window to the next
        add_scaled(chips[is_late][window], 0, np.complex64(scales[is_late, window]), False, probes[i])
        add_scaled(chips[is_late][window + 1], 0, np.complex64(turn * scales[is_late, window + 1]), True, probes[i])
        if is_high:
            multiply(probes[i], half_bin_down, probes[i])


@allocating
def _in_windows(chips: Samples, count: int, tables: PreambleTables) -> tuple[Samples, Samples]:
    size = count * tables.half_bin_down.size
    return chips[0][:size].reshape(count, -1), chips[1][:size].reshape(count, -1)


@kernel
def pick_probes(chips: Samples, tables: PreambleTables, scales: Floats, windows: Indices, probes: Samples) -> int:
    """Put the probes that are not silent into `probes`, and their numbers into `windows`; return how many there are.

    `chips` has two rows, on time and half a chip late. So has `scales`, which takes each window's inverse norm.
    """
    on_time, late = _in_windows(chips, scales.shape[1], tables)
    _inverse_norms(on_time, scales[0])
    _inverse_norms(late, scales[1])
    found = 0
    for window in range(0, 2 * windows.size, 2):
        if scales[0, window] > 0 or scales[0, window + 1] > 0:
            windows[found] = window
            found += 1
    _make_probes((on_time, late), scales, tables.half_bin_down, windows[:found], probes)
    return found


@inline
def _four_snrs(
    chips: Samples, scales: Floats, windows: tuple[int, ...], tone: int, tables: PreambleTables
) -> tuple[float, ...]:
    """Return a tone's SNR in four windows, with 0 for any window that is not there."""
    last_window = len(chips) - 1
    p = min(max(windows[0], 0), last_window)
    q = min(max(windows[1], 0), last_window)
    r = min(max(windows[2], 0), last_window)
    s = min(max(windows[3], 0), last_window)
    length = chips.shape[1]
    last = length - STEP
    zero = splat(np.float32(0)), splat(np.float32(0))
    chirp = load(tables.chirps, tone + last) * tail(length)
    swapped = swap_neighbours(chirp, chirp)
    a = correlate_step(chirp, swapped, chips, p * length + last, zero)
    b = correlate_step(chirp, swapped, chips, q * length + last, zero)
    c = correlate_step(chirp, swapped, chips, r * length + last, zero)
    d = correlate_step(chirp, swapped, chips, s * length + last, zero)
    for n in range(0, last, STEP):
        chirp = load(tables.chirps, tone + n)
        swapped = swap_neighbours(chirp, chirp)
        a = correlate_step(chirp, swapped, chips, p * length + n, a)
        b = correlate_step(chirp, swapped, chips, q * length + n, b)
        c = correlate_step(chirp, swapped, chips, r * length + n, c)
        d = correlate_step(chirp, swapped, chips, s * length + n, d)
    return (
        power(correlation_of(a, scales[p])) * (p == windows[0]),
        power(correlation_of(b, scales[q])) * (q == windows[1]),
        power(correlation_of(c, scales[r])) * (r == windows[2]),
        power(correlation_of(d, scales[s])) * (s == windows[3]),
    )


@inline
def _tone_of(user: int, half_bin: int, tables: PreambleTables) -> int:
    """Return where in `tables.chirps` the tone of this half bin begins."""
    length = tables.half_bin_down.size
    chirp = 2 * user + (half_bin & 1)
    shift_chips: int = (half_bin >> 1) * tables.inverse_rates[user] % length
    return chirp * 2 * length + shift_chips


@stage
def _cell_snrs(
    chips: tuple[Samples, Samples],
    scales: Floats,
    first: int,
    user: int,
    cell: int,
    tables: PreambleTables,
    out: Floats,
) -> None:
    """Fill `out` with a cell's SNR in the windows from `first` on."""
    is_late, half_bin = divmod(cell, 2 * tables.half_bin_down.size)
    tone = _tone_of(user, half_bin, tables)
    for i in range(0, out.size, 4):
        windows = first + i, first + i + 1, first + i + 2, first + i + 3
        out[i], out[i + 1], out[i + 2], out[i + 3] = _four_snrs(chips[is_late], scales[is_late], windows, tone, tables)


@inline
def _run_sums(snrs: Floats, first: int) -> tuple[float, float]:
    """Return the sum of one run's capped SNRs, and its score: the sum of the SNRs as they are."""
    capped = score = 0.0
    for i in range(first, first + PREAMBLE_SYMBOLS):
        capped += min(snrs[i], thresholds.PREAMBLE_SNR_CAP)
        score += snrs[i]
    return capped, score


@inline
def _has_strong_pair(chips: Samples, scales: Floats, probe: int, tone: int, tables: PreambleTables) -> bool:
    """Return whether two of the four windows next to a probe hold its tone too. Most noise ends here."""
    a, b, c, d = _four_snrs(chips, scales, (probe - 2, probe - 1, probe + 2, probe + 3), tone, tables)
    cap = thresholds.PREAMBLE_SNR_CAP
    before = min(a, cap) + min(b, cap)
    across = min(b, cap) + min(c, cap)
    after = min(c, cap) + min(d, cap)
    return max(before, across, after) >= thresholds.MIN_PAIR_SNR


@stage
def _climb(
    chips: tuple[Samples, Samples],
    scales: Floats,
    first: int,
    user: int,
    cell: int,
    tables: PreambleTables,
    snrs: Floats,
) -> int:
    """Return the best cell near this one, or _NO_CELL. `snrs` takes its SNRs in the windows from `first` on."""
    _cell_snrs(chips, scales, first, user, cell, tables, snrs)
    best_score = 0.0
    best_run = -1
    for run in range(_RUNS_AROUND):
        capped, score = _run_sums(snrs, run)
        if capped >= thresholds.MIN_PROMISING_RUN_SNR and score > best_score:
            best_score = score
            best_run = run
    if best_run < 0:
        return _NO_CELL
    half_bins = 2 * tables.half_bin_down.size
    for _ in range(thresholds.MAX_CELL_STEPS):
        centre = cell
        is_late, half_bin = divmod(centre, half_bins)
        # Half a chip on, a peak lies in its own bin or, as for a whole chip, `rate` bins away.
        chip_step = -2 * tables.rates[user] if is_late else 2 * tables.rates[user]
        for row, step in ((is_late, 1), (is_late, -1), (1 - is_late, 0), (1 - is_late, chip_step)):
            neighbour = row * half_bins + (half_bin + step) % half_bins
            _cell_snrs(chips, scales, first + best_run, user, neighbour, tables, snrs[:PREAMBLE_SYMBOLS])
            _, score = _run_sums(snrs, 0)
            if score > best_score:
                best_score = score
                cell = neighbour
        if cell == centre:
            break
    _cell_snrs(chips, scales, first, user, cell, tables, snrs)
    return cell


@stage
def _score_runs(
    chips: tuple[Samples, Samples],
    scales: Floats,
    probes: Indices,
    peaks: Indices,
    tables: PreambleTables,
    snrs: Floats,
    scores: Floats,
    cells: Indices,
) -> None:
    """For each user and first window, keep the best score of a run that passes the threshold, and its cell."""
    length = tables.half_bin_down.size
    for i, probe in enumerate(probes):
        is_late, is_high = _grid_of(probe)
        first = probe - _WINDOWS_BEFORE
        for peak in peaks[i]:
            user, whole_bin = divmod(peak, length)
            half_bin = 2 * whole_bin + is_high
            if not _has_strong_pair(chips[is_late], scales[is_late], probe, _tone_of(user, half_bin, tables), tables):
                continue
            cell = _climb(chips, scales, first, user, 2 * length * is_late + half_bin, tables, snrs)
            if cell == _NO_CELL:
                continue
            for run in range(_RUNS_AROUND):
                capped, score = _run_sums(snrs, run)
                window = first + run
                is_searched = 0 <= window < scores.shape[1]
                if is_searched and capped > thresholds.MIN_PREAMBLE_SNR and score > scores[user, window]:
                    scores[user, window] = score
                    cells[user, window] = cell


@stage
def _is_last_run(scores: Floats, window: int) -> bool:
    """Return whether the score falls after this run. So a preamble of any length is found by its end."""
    peak_score = scores[window]
    later_score = np.float32(0)
    for step in range(1, thresholds.MAX_EARLY_SYMBOLS + 1):
        peak_score = max(peak_score, scores[max(window - step, 0)])
        later_score = max(later_score, scores[window + step])
    return bool(scores[window] >= thresholds.PLATEAU_SHARE * peak_score > later_score)


@kernel
def find_starts(
    chips: Samples, count: int, scales: Floats, probes: Indices, peaks: Indices, tables: PreambleTables
) -> Doubles:
    """Return rows of (user, window, cell, score) for the preambles that seem to start in the first `count` windows.

    `probes` are the numbers of the windows that were dechirped, and `peaks` each one's strongest user·N + bin.
    """
    users = tables.rates.size
    windows = scales.shape[1]
    scores = np.zeros((users, windows - PREAMBLE_SYMBOLS + 1), np.float32)
    cells = np.empty(scores.shape, np.int64)
    snrs = np.empty(_WINDOWS_AROUND, np.float32)
    _score_runs(_in_windows(chips, windows, tables), scales, probes, peaks, tables, snrs, scores, cells)
    starts = np.empty((users * count, 4), np.float64)
    found = 0
    for user in range(users):
        for window in range(count):
            if scores[user, window] > 0 and _is_last_run(scores[user], window):
                starts[found, 0] = user
                starts[found, 1] = window
                starts[found, 2] = cells[user, window]
                starts[found, 3] = scores[user, window]
                found += 1
    return starts[:found]
