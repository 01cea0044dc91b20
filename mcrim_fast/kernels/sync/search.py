"""The preamble search: finding a dechirped peak that stays in its bin for the length of a preamble.

The chips are cut into *windows* of one symbol. Only `probes` get a whole spectrum. Their peaks are then looked up in
the windows around, by dot products, in ever more windows for ever fewer peaks.

A search *cell* is a half bin, either on time or half a chip late; its number is 2·N·is_late + half_bin. A cell's *SNR*
in a window is its power over the window's mean, which is 1 for noise. A *run* is as many windows in a row as a preamble
has symbols.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import SHORT_LANES, Vector, load, one_if, splat, swap_neighbours
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import probes
from mcrim_fast.kernels.sync.lead_in import PREAMBLE_SYMBOLS
from mcrim_fast.kernels.sync.probes import ProbeTables
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, energy_of, power, tail
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Ints, Samples

OVERHANG_SYMBOLS = PREAMBLE_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS  # past the last start, that the search looks at
_WINDOWS_BEFORE = PREAMBLE_SYMBOLS + 1  # a probe; they cover every run that it can be part of
_WINDOWS_AROUND = 2 * _WINDOWS_BEFORE + 2  # a multiple of 4, since they are correlated four at a time
_RUNS_AROUND = _WINDOWS_AROUND - PREAMBLE_SYMBOLS + 1
_SILENT_ENERGY = 1e-36  # the inverse root of a lower one would make float32 overflow
_NO_CELL = -1


class PreambleTables(NamedTuple):
    chirps: Samples  # (users, 2, 2·N), flat: two periods of each chirp, as it is and half a bin higher
    rates: Indices
    tones: Ints  # (users, 2·N): where in `chirps` the tone of each half bin begins
    probes: ProbeTables


class _Windows(NamedTuple):
    chips: Samples  # two rows, on time and half a chip late
    scales: Floats  # two rows too: each window's inverse norm, or 0 if it is silent
    symbol_chips: int


class _Work(NamedTuple):
    probes: Indices  # one batch
    probe_scales: Floats
    peak_snrs: Floats  # of one probe's peaks, in the windows beside it so far
    snrs: Floats  # of one cell, in the windows around a probe
    run_snrs: Floats  # of its neighbour, in one run
    scores: Floats  # for each user and first window, the best score of a run that passes the threshold
    cells: Indices  # of those runs


@stage
def _measure_norms(windows: _Windows, first: int, stop: int) -> None:
    length = windows.symbol_chips
    for is_late in range(2):
        for window in range(first, stop):
            energy = energy_of(windows.chips[is_late][window * length : (window + 1) * length])
            windows.scales[is_late, window] = 1 / np.sqrt(energy) if energy > _SILENT_ENERGY else 0


@inline
def _probe_scale(windows: _Windows, probe: int) -> float:
    """Return the inverse norm of both windows together."""
    is_late, _ = probes.grid_of(probe)
    energy = 0.0
    for window in range(probe, probe + 2):
        scale = np.float64(windows.scales[is_late, window])
        energy += 1 / (scale * scale) if scale > 0 else 0.0
    return 1 / np.sqrt(energy) if energy > 0 else 0.0


@inline
def _locate(windows: _Windows, is_late: int, window: int) -> tuple[int, np.float32]:
    """Return where a window begins, and its scale. That is 0 for a window that is not there."""
    nearest = min(max(window, 0), windows.scales.shape[1] - 1)
    scale = windows.scales[is_late, nearest] if nearest == window else np.float32(0)
    return is_late * windows.chips.shape[1] + nearest * windows.symbol_chips, scale


@inline
def _correlated(chirp: Vector, chips: Samples, at: int, sums: Any) -> Any:
    return correlate_step(chirp, swap_neighbours(chirp, chirp), chips, at, sums)


@inline
def _four_snrs(
    windows: _Windows, is_late: int, numbers: tuple[int, ...], tones: tuple[int, int], chirps: Samples
) -> tuple[float, ...]:
    """Return the first tone's SNR in the first two windows of these `numbers`, and the second's in the other two."""
    chips = windows.chips
    p, p_scale = _locate(windows, is_late, numbers[0])
    q, q_scale = _locate(windows, is_late, numbers[1])
    r, r_scale = _locate(windows, is_late, numbers[2])
    s, s_scale = _locate(windows, is_late, numbers[3])
    last = windows.symbol_chips - STEP
    zero = splat(np.float32(0)), splat(np.float32(0))
    first = load(chirps, tones[0] + last) * tail(windows.symbol_chips)
    second = load(chirps, tones[1] + last) * tail(windows.symbol_chips)
    a = _correlated(first, chips, p + last, zero)
    b = _correlated(first, chips, q + last, zero)
    c = _correlated(second, chips, r + last, zero)
    d = _correlated(second, chips, s + last, zero)
    for n in range(0, last, STEP):
        first = load(chirps, tones[0] + n)
        second = load(chirps, tones[1] + n)
        a = _correlated(first, chips, p + n, a)
        b = _correlated(first, chips, q + n, b)
        c = _correlated(second, chips, r + n, c)
        d = _correlated(second, chips, s + n, d)
    return (
        power(correlation_of(a, p_scale)),
        power(correlation_of(b, q_scale)),
        power(correlation_of(c, r_scale)),
        power(correlation_of(d, s_scale)),
    )


@stage
def _cell_snrs(windows: _Windows, first: int, user: int, cell: int, tables: PreambleTables, out: Floats) -> None:
    """Fill `out` with a cell's SNR in the windows from `first` on."""
    is_late, half_bin = divmod(cell, 2 * windows.symbol_chips)
    tone = np.int64(tables.tones[user, half_bin])
    for i in range(0, out.size, 4):
        numbers = first + i, first + i + 1, first + i + 2, first + i + 3
        out[i], out[i + 1], out[i + 2], out[i + 3] = _four_snrs(windows, is_late, numbers, (tone, tone), tables.chirps)


@inline
def _run_sums(snrs: Floats, first: int) -> tuple[float, float]:
    """Return the sum of one run's capped SNRs, and its score: the sum of the SNRs as they are."""
    capped = score = 0.0
    for i in range(first, first + PREAMBLE_SYMBOLS):
        capped += min(snrs[i], thresholds.PREAMBLE_SNR_CAP)
        score += snrs[i]
    return capped, score


@stage
def _sift(
    windows: _Windows, probe: int, users: Indices, half_bins: Indices, tables: PreambleTables, sums: Floats
) -> int:
    """Move the peaks that also show beside their probe to the front, and return how many. Most noise ends here."""
    is_late, _ = probes.grid_of(probe)
    cap = np.float32(thresholds.PREAMBLE_SNR_CAP)
    count = users.size
    for peak in range(count):
        sums[peak] = 0
    for distance, min_snr in enumerate(thresholds.MIN_NEIGHBOUR_SNRS):
        before = probe - 1 - distance
        after = probe + 2 + distance
        for peak in range(0, count, 2):
            other = min(peak + 1, count - 1)
            tones = (
                np.int64(tables.tones[users[peak], half_bins[peak]]),
                np.int64(tables.tones[users[other], half_bins[other]]),
            )
            a, b, c, d = _four_snrs(windows, is_late, (before, after, before, after), tones, tables.chirps)
            sums[peak] += min(a, cap) + min(b, cap)
            sums[peak + 1] += min(c, cap) + min(d, cap)
        kept = 0
        for peak in range(count):
            users[kept] = users[peak]
            half_bins[kept] = half_bins[peak]
            sums[kept] = sums[peak]
            kept += one_if(sums[peak] >= min_snr)
        count = kept
    return count


@stage
def _climb(windows: _Windows, first: int, user: int, cell: int, tables: PreambleTables, work: _Work) -> int:
    """Return the best cell near this one, or _NO_CELL. `work.snrs` takes its SNRs in the windows from `first` on."""
    snrs = work.snrs
    run_snrs = work.run_snrs
    _cell_snrs(windows, first, user, cell, tables, snrs)
    best_score = 0.0
    best_run = -1
    for run in range(_RUNS_AROUND):
        capped, score = _run_sums(snrs, run)
        if capped >= thresholds.MIN_PROMISING_RUN_SNR and score > best_score:
            best_score = score
            best_run = run
    if best_run < 0:
        return _NO_CELL
    half_bins = 2 * windows.symbol_chips
    start = previous = cell
    for _ in range(thresholds.MAX_CELL_STEPS):
        centre = cell
        is_late, half_bin = divmod(centre, half_bins)
        # Half a chip on, a peak lies in its own bin or, as for a whole chip, `rate` bins away.
        chip_step = -2 * tables.rates[user] if is_late else 2 * tables.rates[user]
        for row, step in ((is_late, 1), (is_late, -1), (1 - is_late, 0), (1 - is_late, chip_step)):
            neighbour = row * half_bins + (half_bin + step) % half_bins
            if neighbour == previous:
                continue
            _cell_snrs(windows, first + best_run, user, neighbour, tables, run_snrs)
            _, score = _run_sums(run_snrs, 0)
            if score > best_score:
                best_score = score
                cell = neighbour
        if cell == centre:
            break
        previous = centre
    if cell != start:
        _cell_snrs(windows, first, user, cell, tables, snrs)
    return cell


@stage
def _score_runs(windows: _Windows, probe: int, user: int, half_bin: int, tables: PreambleTables, work: _Work) -> None:
    """Score the runs around a probe, in the best cell near one of its peaks."""
    is_late, _ = probes.grid_of(probe)
    first = probe - _WINDOWS_BEFORE
    cell = _climb(windows, first, user, 2 * windows.symbol_chips * is_late + half_bin, tables, work)
    if cell == _NO_CELL:
        return
    for run in range(_RUNS_AROUND):
        capped, score = _run_sums(work.snrs, run)
        window = first + run
        is_searched = 0 <= window < work.scores.shape[1]
        if is_searched and capped > thresholds.MIN_PREAMBLE_SNR and score > work.scores[user, window]:
            work.scores[user, window] = score
            work.cells[user, window] = cell


@stage
def _score_batches(windows: _Windows, stop: int, tables: PreambleTables, buffers: probes.Buffers, work: _Work) -> None:
    """Follow the peaks of the probes below `stop`, batch by batch, so that the chips stay in the cache."""
    peaks = buffers.peaks
    measured = 0
    for first in range(0, stop, 2 * SHORT_LANES):
        end = min(first + 2 * SHORT_LANES, stop)
        needed = min(end + _WINDOWS_BEFORE, windows.scales.shape[1])
        _measure_norms(windows, measured, needed)
        measured = needed
        count = 0
        for probe in range(first, end, 2):
            work.probes[count] = probe
            work.probe_scales[count] = _probe_scale(windows, probe)
            count += one_if(work.probe_scales[count] > 0)
        if count == 0:
            continue
        batch = work.probes[:count]
        probes.find_peaks(windows.chips, windows.symbol_chips, batch, work.probe_scales, tables.probes, buffers)
        for lane, probe in enumerate(batch):
            users = peaks.users[lane][: peaks.counts[lane]]
            half_bins = peaks.half_bins[lane]
            for peak in range(_sift(windows, probe, users, half_bins, tables, work.peak_snrs)):
                _score_runs(windows, probe, users[peak], half_bins[peak], tables, work)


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
def find_starts(chips: Samples, count: int, tables: PreambleTables) -> Doubles:
    """Return rows of (user, window, cell, score) for the preambles that seem to start in the first `count` windows.

    `chips` has two rows, on time and half a chip late, which go on for OVERHANG_SYMBOLS.
    """
    users, half_bins = tables.tones.shape
    window_count = count + OVERHANG_SYMBOLS - 1
    windows = _Windows(chips, np.empty((2, window_count), np.float32), half_bins // 2)
    scores = np.zeros((users, window_count - PREAMBLE_SYMBOLS + 1), np.float32)
    cells = np.empty(scores.shape, np.int64)
    work = _Work(
        probes=np.empty(SHORT_LANES, np.int64),
        probe_scales=np.empty(SHORT_LANES, np.float32),
        peak_snrs=np.empty(tables.probes.max_peaks + 1, np.float32),
        snrs=np.empty(_WINDOWS_AROUND, np.float32),
        run_snrs=np.empty(PREAMBLE_SYMBOLS, np.float32),
        scores=scores,
        cells=cells,
    )
    # The last probe is the last pair of windows that lies within the last run.
    _score_batches(windows, count + PREAMBLE_SYMBOLS - 2, tables, probes.new_buffers(tables.probes), work)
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
