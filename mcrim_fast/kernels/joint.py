"""The joint decoder's loop, which visits each user's symbols in turn until no visit could help.

It returns to Python only for each batch's shortlists, since the modem picks the engine for those.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import cancellation, scheduling, weighing
from mcrim_fast.kernels.likelihood import Overlaps
from mcrim_fast.kernels.synthesis import Tones
from mcrim_fast.kernels.weighing import Beliefs
from mcrim_fast.support.arrays import Floats, Indices, Samples

_MOST_PASSES = 40
# The places of `cursor`: the pass, and whose symbols are visited; how many are due, and which form the batch.
_TURN, USER, _DUE, _FIRST, _STOP, _LAST_BUSY_TURN = range(6)


class Symbols(NamedTuple):
    """Of all users, one user after another."""

    firsts: Indices  # of each user, and then the end
    offsets: Indices  # in the stream
    stream: Floats
    estimates: Floats  # what has been subtracted for each
    indices: Indices
    visits: scheduling.Visits
    slots: scheduling.Slots


class Batch(NamedTuple):
    cursor: Indices
    due: Indices
    means: Samples  # the priors of all that are due
    weights: Floats
    windows: Floats
    indices: Indices
    beliefs: Beliefs


def new_cursor() -> Indices:
    return np.array([0, -1, 0, 0, 0, -1])


@kernel
def revise(
    first: int,
    stop: int,
    symbols: Symbols,
    batch: Batch,
    bins: Indices,
    y: Samples,
    overlaps: Overlaps,
    tones: Tones,
    scale: float,
) -> int:
    """Decide the batch's symbols again, and subtract them anew."""
    windows, rows, beliefs = batch.windows, batch.due[batch.cursor[_FIRST] :], batch.beliefs
    weighing.weigh_all(first, stop, bins, y, windows.shape[1] // 2, overlaps, beliefs, batch.indices)
    for s in range(first, stop):
        estimate = symbols.estimates[rows[s]]
        cancellation.estimate_softly(windows[s], bins[s], beliefs.shares[s], beliefs.leaks[s], tones, scale, estimate)
        cancellation.drop_window(windows[s], estimate, symbols.stream[2 * symbols.offsets[rows[s]] :])
    return 0


@stage
def _next_user(symbols: Symbols, batch: Batch) -> bool:
    cursor, visits = batch.cursor, symbols.visits
    while True:
        cursor[USER] += 1
        if cursor[USER] == symbols.firsts.size - 1:
            if cursor[_LAST_BUSY_TURN] < cursor[_TURN] or cursor[_TURN] + 1 == _MOST_PASSES:
                return False
            cursor[_TURN], cursor[USER] = cursor[_TURN] + 1, 0
        first, stop = symbols.firsts[cursor[USER]], symbols.firsts[cursor[USER] + 1]
        cursor[_DUE] = scheduling.due(cursor[_TURN], first, stop, visits, symbols.slots, batch.due)
        if cursor[_DUE]:
            cursor[_STOP], cursor[_LAST_BUSY_TURN] = 0, cursor[_TURN]
            rows, tones = batch.due[: cursor[_DUE]], batch.indices.shape[1]
            scheduling.pooled_priors(rows, visits.pools, visits.gains, visits.noises, tones, batch.means, batch.weights)
            return True


@kernel
def advance(
    revised: bool,
    symbols: Symbols,
    batch: Batch,
    bins: Indices,
    y: Samples,
    overlaps: Overlaps,
    tones: Tones,
    scale: float,
) -> int:
    """Finish the batch, given its shortlists, and lift the next one's windows. Returns its size, or 0 at the end."""
    cursor, beliefs = batch.cursor, batch.beliefs
    rows = batch.due[cursor[_FIRST] : cursor[_STOP]]
    if not revised:
        revise(0, rows.size, symbols, batch, bins, y, overlaps, tones, scale)
    scheduling.record(rows, beliefs.gains, beliefs.noises, beliefs.odds, cursor[_TURN], symbols.visits, symbols.slots)
    for s in range(rows.size):
        for i in range(batch.indices.shape[1]):
            symbols.indices[rows[s], i] = batch.indices[s, i]
    if cursor[_STOP] == cursor[_DUE] and not _next_user(symbols, batch):
        return 0
    first, count = cursor[_STOP], min(cursor[_DUE] - cursor[_STOP], len(batch.windows))
    cursor[_FIRST], cursor[_STOP] = first, first + count
    for s in range(count):
        row = batch.due[first + s]
        beliefs.prior_means[s], beliefs.prior_weights[s] = batch.means[first + s], batch.weights[first + s]
        beliefs.energies[s] = cancellation.lift_window(
            symbols.stream[2 * symbols.offsets[row] :], symbols.estimates[row], batch.windows[s]
        )
    return int(count)
