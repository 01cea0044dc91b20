"""The joint decoder's bookkeeping: what a symbol's neighbours say of its gain, and which symbols to visit again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples

SURE = 12.0  # log odds
POOL = 24  # symbols that share a gain estimate, about
_PROGRESS = 0.98  # a visit that finds the noise down to this share shows that its slots are still clearing
_STALE = 0.2  # at this share even a sure symbol is decided again: a stronger user may have fooled it
_QUICK_PASSES = 3  # these leave other sure symbols alone; later ones also subtract them anew where doubts remain


class Visits(NamedTuple):
    """For each symbol of all users, as of its last visit."""

    slots: Indices  # it lies within this time slot and the next
    pools: Indices  # neighbours that may share a gain have the same number
    gains: Samples
    noises: Floats  # infinite before the first
    llrs: Floats


class Slots(NamedTuple):
    levels: Floats  # the noise that the latest visit found
    doubts: NDArray[np.int32]  # how many symbols here are unsure
    clearing: Indices  # the last pass that made progress here


@kernel
def pooled_priors(
    rows: Indices, pools: Indices, gains: Samples, noises: Floats, tones: int, means: Samples, weights: Floats
) -> None:
    """Each gain's mean over the rest of its pool, weighted by how well the pool agrees beyond its noise."""
    start = stop = 0
    total = 0j
    squares = 0.0
    variances = 0.0
    for i in range(rows.size):
        row = rows[i]
        if row >= stop:
            start = row
            while start > 0 and pools[start - 1] == pools[row]:
                start -= 1
            stop = start
            total = 0j
            squares = 0.0
            variances = 0.0
            while stop < pools.size and pools[stop] == pools[row]:
                total += np.complex128(gains[stop])
                squares += power(np.complex128(gains[stop]))
                variances += noises[stop]
                stop += 1
        others = stop - start - 1
        own = np.complex128(gains[row])
        means[i] = weights[i] = 0
        if others >= 3 and variances < np.inf:
            mean = (total - own) * (1 / others)
            noise = max(variances - noises[row], 0) / others
            scatter = max((squares - power(own) - others * power(mean)) / (others - 1), noise / tones, 1e-30)
            means[i] = mean
            weights[i] = noise / (scatter - noise / tones + scatter / others)


@stage
def record(
    rows: Indices, gains: Samples, noises: Floats, llrs: Floats, turn: int, visits: Visits, slots: Slots
) -> None:
    for i in range(rows.size):
        row = rows[i]
        slot = visits.slots[rows[i]]
        doubt = (llrs[i] < SURE) - (visits.noises[row] < np.inf and visits.llrs[row] < SURE)
        slots.doubts[slot] += doubt
        slots.doubts[slot + 1] += doubt
        slots.levels[slot] = slots.levels[slot + 1] = noises[i]
        if noises[i] < _PROGRESS * visits.noises[row]:
            slots.clearing[slot] = slots.clearing[slot + 1] = turn
        visits.gains[row] = gains[i]
        visits.noises[row] = noises[i]
        visits.llrs[row] = llrs[i]


@stage
def due(turn: int, first: int, stop: int, visits: Visits, slots: Slots, out: Indices) -> int:
    """List those of these symbols that a visit in this pass could help; returns how many."""
    count = 0
    for row in range(first, stop):
        slot = visits.slots[row]
        stale = 0.5 * (slots.levels[slot] + slots.levels[slot + 1]) < _STALE * visits.noises[row]
        clearing = max(slots.clearing[slot], slots.clearing[slot + 1]) >= turn - 1
        doubts = slots.doubts[slot] + slots.doubts[slot + 1] if turn >= _QUICK_PASSES else visits.llrs[row] < SURE
        wanted = stale or (doubts > 0 and (clearing or turn < _QUICK_PASSES))
        out[count] = row
        count += wanted
    return count
