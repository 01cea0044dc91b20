"""The sync estimate: where a frame lies in time and frequency."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.support.arrays import Doubles

# The columns of a jump: the first symbol after it; and how late the frame then is, and by what phase it is turned.
# Both include all earlier jumps.
JUMP_SYMBOL, JUMP_DELAY_SAMPLES, JUMP_CYCLES = range(3)

NO_WANDER = np.empty(0)
NO_JUMPS = np.empty((0, 3))
_SCALARS = 4  # in a packed estimate: its first three fields, and the number of its jumps


class SyncEstimate(NamedTuple):
    """One sender's timing and carrier. Samples are those of the working rate, counted from the stream's start."""

    start_samples: float  # the centre of the first chip
    clock_ratio: float  # the length of the sender's chip over that of ours
    cfo_per_sample: float  # the carrier frequency offset at the start, in cycles; its phase is 0 there
    # What is added to that offset at the start of each symbol, as far ahead as can be foreseen. Empty if it is steady.
    wander_bins: Doubles = NO_WANDER
    jumps: Doubles = NO_JUMPS  # a row for each place where samples were dropped or repeated, in order


class Timing(NamedTuple):
    symbol_chips: int
    samples_per_chip: int
    max_drift_bins: float  # by which the carrier may move in one symbol


@allocating
def packed(sync: SyncEstimate) -> Doubles:
    """Return the estimate as one array, since a kernel may not return a named tuple."""
    out = np.empty(_SCALARS + sync.jumps.size + sync.wander_bins.size, np.float64)
    out[0] = sync.start_samples
    out[1] = sync.clock_ratio
    out[2] = sync.cfo_per_sample
    out[3] = len(sync.jumps)
    for n in range(sync.jumps.size):
        out[_SCALARS + n] = sync.jumps[n // 3, n % 3]
    for n in range(sync.wander_bins.size):
        out[_SCALARS + sync.jumps.size + n] = sync.wander_bins[n]
    return out


def unpacked(numbers: Doubles) -> SyncEstimate:
    start_samples, clock_ratio, cfo_per_sample, jump_count = numbers[:_SCALARS].tolist()
    if numbers.size == _SCALARS:
        return SyncEstimate(start_samples, clock_ratio, cfo_per_sample)
    first_wander = _SCALARS + 3 * int(jump_count)
    jumps = numbers[_SCALARS:first_wander].reshape(-1, 3)
    return SyncEstimate(start_samples, clock_ratio, cfo_per_sample, numbers[first_wander:], jumps)


@stage
def wander_at(wander_bins: Doubles, time_symbols: float) -> float:
    """Return the wander at any time. Between its values, and beyond its ends, it runs straight."""
    if wander_bins.size == 0:
        return 0.0
    before = min(max(math.floor(time_symbols), 0), wander_bins.size - 2)
    slope = wander_bins[before + 1] - wander_bins[before]
    return float(wander_bins[before] + slope * (time_symbols - before))


@inline
def symbol_samples_of(sync: SyncEstimate, timing: Timing) -> float:
    return timing.symbol_chips * timing.samples_per_chip * sync.clock_ratio


@inline
def segment(jumps: Doubles, number: int, symbols: int) -> tuple[int, int]:
    """Return the first and the stop symbol of the *segment* that follows so many jumps."""
    first = int(jumps[number - 1, JUMP_SYMBOL]) if number > 0 else 0
    stop = int(jumps[number, JUMP_SYMBOL]) if number < len(jumps) else symbols
    return min(first, symbols), min(stop, symbols)


@allocating
def advanced(sync: SyncEstimate, symbols: float, further_bins: float, timing: Timing) -> SyncEstimate:
    """Return the estimate for a start that lies so many symbols later, and a carrier that lies further up."""
    symbol_samples = symbol_samples_of(sync, timing)
    first_bins = wander_at(sync.wander_bins, symbols)
    added_edges = max(math.ceil(-symbols), 0) if sync.wander_bins.size else 0
    wander_bins = np.empty(sync.wander_bins.size + added_edges, np.float64)
    for s in range(wander_bins.size):
        wander_bins[s] = wander_at(sync.wander_bins, symbols + s) - first_bins
    start_samples = sync.start_samples + symbols * symbol_samples
    cfo_per_sample = sync.cfo_per_sample + (first_bins + further_bins) / symbol_samples
    return SyncEstimate(start_samples, sync.clock_ratio, cfo_per_sample, wander_bins, sync.jumps)
