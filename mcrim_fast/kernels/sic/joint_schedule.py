"""The joint decoder's schedule: the prior on each symbol's gain, and which symbols the next iteration decides again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import one_if
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples

SURE_LLR = 12.0  # a symbol this reliable is wrong about once in exp(12)
POOL_SYMBOLS = 24  # about so many share a gain estimate: more average out more noise, and fewer follow faster fading
_MIN_OTHER_SYMBOLS = 3  # in a pool; fewer say too little of how its gains scatter
_MIN_SCATTER = 1e-30  # a variance; it keeps silence from dividing by 0

# Ratios of the noise power now to that when a symbol was last decided.
_PROGRESS_RATIO = 0.98  # under this, interference is still being removed from the symbol's slots
_STALE_RATIO = 0.2  # under this, even a sure symbol is decided again: a stronger user may have misled it

# These leave other sure symbols alone. Later iterations also subtract those anew, in slots that hold unsure ones.
_QUICK_ITERATIONS = 3


class History(NamedTuple):
    """It holds, for each symbol of all users, what was found when that was last decided."""

    slots: Indices  # it lies within this time slot and the next
    pools: Indices  # neighbours that may share a gain have the same number
    gains: Samples
    noises: Floats  # infinite until it is first decided
    llrs: Floats


class Slots(NamedTuple):
    """The stream is cut into time slots of one symbol's length, through which the users learn of each other."""

    noises: Floats  # as found by the latest decision here
    unsure: NDArray[np.int32]  # how many symbols here are under SURE_LLR
    last_progress: Indices  # the last iteration that lowered the noise here


@kernel
def pooled_priors(
    rows: Indices, pools: Indices, gains: Samples, noises: Floats, tones: int, means: Samples, weights: Floats
) -> None:
    """Write each gain's prior: the mean of the rest of its pool, with more weight the less the pool scatters."""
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
        means[i] = 0
        weights[i] = 0
        if others >= _MIN_OTHER_SYMBOLS and variances < np.inf:
            mean = (total - own) * (1 / others)
            noise = max(variances - noises[row], 0) / others
            measured_scatter = (squares - power(own) - others * power(mean)) / (others - 1)
            scatter = max(measured_scatter, noise / tones, _MIN_SCATTER)
            means[i] = mean
            weights[i] = noise / (scatter - noise / tones + scatter / others)


@stage
def record(
    rows: Indices, gains: Samples, noises: Floats, llrs: Floats, iteration: int, history: History, slots: Slots
) -> None:
    """Note what this iteration found for these symbols, in their history and in their slots."""
    for i in range(rows.size):
        row = rows[i]
        slot = history.slots[row]
        is_unsure = llrs[i] < SURE_LLR
        was_unsure = history.noises[row] < np.inf and history.llrs[row] < SURE_LLR
        change = one_if(is_unsure) - one_if(was_unsure)
        slots.unsure[slot] += change
        slots.unsure[slot + 1] += change
        slots.noises[slot] = noises[i]
        slots.noises[slot + 1] = noises[i]
        if noises[i] < _PROGRESS_RATIO * history.noises[row]:
            slots.last_progress[slot] = iteration
            slots.last_progress[slot + 1] = iteration
        history.gains[row] = gains[i]
        history.noises[row] = noises[i]
        history.llrs[row] = llrs[i]


@stage
def list_due(iteration: int, first: int, stop: int, history: History, slots: Slots, out: Indices) -> int:
    """List those of these symbols that this iteration could improve. Return how many."""
    count = 0
    for row in range(first, stop):
        slot = history.slots[row]
        noise = 0.5 * (slots.noises[slot] + slots.noises[slot + 1])
        is_stale = noise < _STALE_RATIO * history.noises[row]
        if iteration < _QUICK_ITERATIONS:
            may_improve = history.llrs[row] < SURE_LLR
        else:
            unsure = slots.unsure[slot] + slots.unsure[slot + 1]
            last_progress = max(slots.last_progress[slot], slots.last_progress[slot + 1])
            may_improve = unsure > 0 and last_progress >= iteration - 1
        out[count] = row  # kept only if the count moves on
        count += one_if(is_stale or may_improve)
    return count
