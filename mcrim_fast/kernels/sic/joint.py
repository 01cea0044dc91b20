"""The joint decoder's loop, which visits each user's symbols in turn until no visit could help.

It returns to Python only for each batch's shortlists, since the modem picks the engine for those.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.demod import soft_decisions
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.soft_decisions import Posteriors
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.sic import joint_schedule, soft_cancellation
from mcrim_fast.support.arrays import Floats, Indices, Samples

_MAX_PASSES = 40
# The places of `cursor`: the pass, and whose symbols are visited; how many are due, and which form the batch.
_TURN, USER, _DUE, _FIRST, _STOP, _LAST_BUSY_TURN = range(6)


class Symbols(NamedTuple):
    """Of all users, one user after another."""

    firsts: Indices  # of each user, and then the end
    offsets: Indices  # in the stream
    stream: Floats
    estimates: Floats  # what has been subtracted for each
    indices: Indices
    visits: joint_schedule.Visits
    slots: joint_schedule.Slots


class Batch(NamedTuple):
    cursor: Indices
    due: Indices
    means: Samples  # the priors of all that are due
    weights: Floats
    windows: Floats
    indices: Indices
    posteriors: Posteriors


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
    windows = batch.windows
    rows = batch.due[batch.cursor[_FIRST] :]
    posteriors = batch.posteriors
    soft_decisions.decide_softly(first, stop, bins, y, windows.shape[1] // 2, overlaps, posteriors, batch.indices)
    for s in range(first, stop):
        estimate = symbols.estimates[rows[s]]
        soft_cancellation.estimate_softly(
            windows[s], bins[s], posteriors.shares[s], posteriors.leaks[s], tones, scale, estimate
        )
        soft_cancellation.drop_window(windows[s], estimate, symbols.stream[2 * symbols.offsets[rows[s]] :])
    return 0


@stage
def _next_user(symbols: Symbols, batch: Batch) -> bool:
    cursor = batch.cursor
    visits = symbols.visits
    while True:
        cursor[USER] += 1
        if cursor[USER] == symbols.firsts.size - 1:
            if cursor[_LAST_BUSY_TURN] < cursor[_TURN] or cursor[_TURN] + 1 == _MAX_PASSES:
                return False
            cursor[_TURN] = cursor[_TURN] + 1
            cursor[USER] = 0
        first, stop = symbols.firsts[cursor[USER]], symbols.firsts[cursor[USER] + 1]
        cursor[_DUE] = joint_schedule.due(cursor[_TURN], first, stop, visits, symbols.slots, batch.due)
        if cursor[_DUE]:
            cursor[_STOP], cursor[_LAST_BUSY_TURN] = 0, cursor[_TURN]
            rows = batch.due[: cursor[_DUE]]
            tones = batch.indices.shape[1]
            joint_schedule.pooled_priors(
                rows, visits.pools, visits.gains, visits.noises, tones, batch.means, batch.weights
            )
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
    cursor = batch.cursor
    posteriors = batch.posteriors
    rows = batch.due[cursor[_FIRST] : cursor[_STOP]]
    if not revised:
        revise(0, rows.size, symbols, batch, bins, y, overlaps, tones, scale)
    joint_schedule.record(
        rows, posteriors.gains, posteriors.noises, posteriors.llrs, cursor[_TURN], symbols.visits, symbols.slots
    )
    for s in range(rows.size):
        for i in range(batch.indices.shape[1]):
            symbols.indices[rows[s], i] = batch.indices[s, i]
    if cursor[_STOP] == cursor[_DUE] and not _next_user(symbols, batch):
        return 0
    first = cursor[_STOP]
    count = min(cursor[_DUE] - cursor[_STOP], len(batch.windows))
    cursor[_FIRST] = first
    cursor[_STOP] = first + count
    for s in range(count):
        row = batch.due[first + s]
        posteriors.prior_means[s] = batch.means[first + s]
        posteriors.prior_weights[s] = batch.weights[first + s]
        posteriors.energies[s] = soft_cancellation.lift_window(
            symbols.stream[2 * symbols.offsets[row] :], symbols.estimates[row], batch.windows[s]
        )
    return int(count)
