"""The preamble search: finding a dechirped peak that stays in its bin for the length of a preamble.

The chips are cut into *windows* of one symbol. Only `probes` get a whole spectrum. Their peaks are then looked up in
the windows around, by dot products, in ever more windows for ever fewer peaks.

A search *cell* is a half bin, either on time or half a chip late; its number is 2·N·is_late + half_bin. A cell's *SNR*
in a window is its power over that of a levelled chip, which is 1 for noise. A *run* is as many windows in a row as a
preamble has symbols.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import LANES, SHORT_LANES, Vector, load, one_if, real_products, splat, times_j, to_floats
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import probes
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.kernels.sync.probes import ProbeTables
from mcrim_fast.kernels.vectors import power, two_sums
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Ints

OVERHANG_SYMBOLS = PREAMBLE_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS  # past the last start, that the search looks at
_WINDOWS_BEFORE = PREAMBLE_SYMBOLS + 1  # a probe; they cover every run that it can be part of
_WINDOWS_AROUND = 2 * _WINDOWS_BEFORE + 2  # a multiple of 4, since they are correlated four at a time
_RUNS_AROUND = _WINDOWS_AROUND - PREAMBLE_SYMBOLS + 1
_LAST_PROBE = PREAMBLE_SYMBOLS - 2  # of a run: its last two windows
_TAILS = np.repeat(np.array([0, -1], np.int32), LANES)
_NO_CELL = -1


class PreambleTables(NamedTuple):
    chirps: Ints  # (users, 2, 2·N), flat, in 16 bits: two periods of each chirp, as it is and half a bin higher
    rates: Indices
    inverse_rates: Indices  # modulo N
    snr_scale: np.float32  # from the power of a correlation
    probes: ProbeTables


class _Windows(NamedTuple):
    chips: Ints  # from `levelling`
    total: int
    symbol_chips: int


class _Work(NamedTuple):
    tones: Indices  # of one probe's peaks
    peak_snrs: Floats  # of the same, in the windows beside the probe so far
    snrs: Floats  # of one cell, in the windows around a probe
    run_snrs: Floats  # of its neighbour, in one run
    scores: Floats  # for each user and first window, the best score of a run that passes the threshold
    cells: Indices  # of those runs


@inline
def _tone_of(user: int, half_bin: int, tables: PreambleTables) -> int:
    """Return where in `tables.chirps` the tone of this half bin begins."""
    length = tables.probes.symbol_chips
    chirp = 2 * user + (half_bin & 1)
    shift_chips: int = (half_bin >> 1) * tables.inverse_rates[user] % length
    return chirp * 2 * length + shift_chips


@inline
def _start_of(windows: _Windows, is_late: int, window: int) -> int:
    """Return where a window begins, or the nearest one that is there."""
    nearest = min(max(window, 0), windows.total - 1)
    return is_late * windows.chips.shape[1] + nearest * windows.symbol_chips  # type: ignore[no-any-return]


@inline
def _correlated(tone: Vector, chips: Ints, at: int, sums: Any) -> Any:
    """Add one vector of chips to the real and the imaginary sums of a correlation."""
    vector = load(chips, at)
    return sums[0] + real_products(vector, tone), sums[1] + real_products(vector, times_j(tone))


@inline
def _snr_of(sums: Any, windows: _Windows, window: int, tables: PreambleTables) -> Any:
    snr = power(two_sums(to_floats(sums[0]), to_floats(sums[1]))) * tables.snr_scale
    return snr if 0 <= window < windows.total else np.float32(0)


@inline
def _four_snrs(
    windows: _Windows, is_late: int, numbers: tuple[int, ...], tones: tuple[int, int], tables: PreambleTables
) -> tuple[Any, ...]:
    """Return the first tone's SNR in the first two windows of these `numbers`, and the second's in the other two."""
    chips = windows.chips
    p = _start_of(windows, is_late, numbers[0])
    q = _start_of(windows, is_late, numbers[1])
    r = _start_of(windows, is_late, numbers[2])
    s = _start_of(windows, is_late, numbers[3])
    whole = windows.symbol_chips & -LANES
    last = windows.symbol_chips - LANES
    tail = load(_TAILS, windows.symbol_chips - whole)  # the last vector overlaps the one before it
    zero = splat(np.int32(0)), splat(np.int32(0))
    first = load(tables.chirps, tones[0] + last) & tail
    second = load(tables.chirps, tones[1] + last) & tail
    a = _correlated(first, chips, p + last, zero)
    b = _correlated(first, chips, q + last, zero)
    c = _correlated(second, chips, r + last, zero)
    d = _correlated(second, chips, s + last, zero)
    for n in range(0, whole, LANES):
        first = load(tables.chirps, tones[0] + n)
        second = load(tables.chirps, tones[1] + n)
        a = _correlated(first, chips, p + n, a)
        b = _correlated(first, chips, q + n, b)
        c = _correlated(second, chips, r + n, c)
        d = _correlated(second, chips, s + n, d)
    return (
        _snr_of(a, windows, numbers[0], tables),
        _snr_of(b, windows, numbers[1], tables),
        _snr_of(c, windows, numbers[2], tables),
        _snr_of(d, windows, numbers[3], tables),
    )


@stage
def _cell_snrs(windows: _Windows, first: int, user: int, cell: int, tables: PreambleTables, out: Floats) -> None:
    """Fill `out` with a cell's SNR in the windows from `first` on."""
    is_late, half_bin = divmod(cell, 2 * windows.symbol_chips)
    tone = _tone_of(user, half_bin, tables)
    for i in range(0, out.size, 4):
        numbers = first + i, first + i + 1, first + i + 2, first + i + 3
        out[i], out[i + 1], out[i + 2], out[i + 3] = _four_snrs(windows, is_late, numbers, (tone, tone), tables)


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
    windows: _Windows, probe: int, users: Indices, half_bins: Indices, tables: PreambleTables, work: _Work
) -> int:
    """Move the peaks that also show beside their probe to the front, and return how many. Most noise ends here."""
    is_late, _ = probes.grid_of(probe)
    cap = np.float32(thresholds.PREAMBLE_SNR_CAP)
    tones = work.tones
    sums = work.peak_snrs
    count = users.size
    for peak in range(count):
        tones[peak] = _tone_of(users[peak], half_bins[peak], tables)
        sums[peak] = 0
    for distance, min_snr in enumerate(thresholds.MIN_NEIGHBOUR_SNRS):
        before = probe - 1 - distance
        after = probe + 2 + distance
        for peak in range(0, count, 2):
            both = tones[peak], tones[min(peak + 1, count - 1)]
            a, b, c, d = _four_snrs(windows, is_late, (before, after, before, after), both, tables)
            sums[peak] += min(a, cap) + min(b, cap)
            sums[peak + 1] += min(c, cap) + min(d, cap)
        kept = 0
        for peak in range(count):
            users[kept] = users[peak]
            half_bins[kept] = half_bins[peak]
            tones[kept] = tones[peak]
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


@allocating
def _probes_for(stretches: Doubles, count: int, symbol_chips: int) -> Indices:
    """Return the probes that lie in a preamble whose lead-in touches a stretch, and starts within `count` windows."""
    numbers = np.empty((count + _LAST_PROBE + 1) // 2, np.int64)
    found = 0
    for probe in range(0, count + _LAST_PROBE, 2):
        earliest_start = (probe - _LAST_PROBE) * symbol_chips
        latest_end = (probe + LEAD_IN_SYMBOLS) * symbol_chips
        is_needed = False
        for row in range(len(stretches)):
            is_needed |= (stretches[row, 0] <= latest_end) & (earliest_start <= stretches[row, 1])
        numbers[found] = probe
        found += one_if(is_needed)
    return numbers[:found]


@stage
def _score_batches(
    windows: _Windows, numbers: Indices, tables: PreambleTables, buffers: probes.Buffers, work: _Work
) -> None:
    """Follow the peaks of these probes, batch by batch, so that the chips stay in the cache."""
    peaks = buffers.peaks
    for first in range(0, numbers.size, SHORT_LANES):
        batch = numbers[first : first + SHORT_LANES]
        probes.find_peaks(windows.chips, batch, tables.probes, buffers)
        for lane, probe in enumerate(batch):
            users = peaks.users[lane][: peaks.counts[lane]]
            half_bins = peaks.half_bins[lane]
            for peak in range(_sift(windows, probe, users, half_bins, tables, work)):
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
def find_starts(chips: Ints, count: int, stretches: Doubles, tables: PreambleTables) -> Doubles:
    """Return rows of (user, window, cell, score) for the preambles that seem to start in the first `count` windows.

    `chips` come from `levelling`, and go on for OVERHANG_SYMBOLS. It looks only for frames whose lead-in touches one of
    the `stretches`, which are rows of a first and a last chip.
    """
    users = tables.rates.size
    window_count = count + OVERHANG_SYMBOLS - 1
    windows = _Windows(chips, window_count, tables.probes.symbol_chips)
    scores = np.zeros((users, window_count - PREAMBLE_SYMBOLS + 1), np.float32)
    cells = np.empty(scores.shape, np.int64)
    work = _Work(
        tones=np.empty(tables.probes.max_peaks, np.int64),
        peak_snrs=np.zeros(tables.probes.max_peaks + 1, np.float32),
        snrs=np.empty(_WINDOWS_AROUND, np.float32),
        run_snrs=np.empty(PREAMBLE_SYMBOLS, np.float32),
        scores=scores,
        cells=cells,
    )
    numbers = _probes_for(stretches, count, windows.symbol_chips)
    _score_batches(windows, numbers, tables, probes.new_buffers(tables.probes), work)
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
