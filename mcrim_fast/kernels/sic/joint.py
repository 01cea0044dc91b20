"""The joint decoder's loop, which iterates soft cancellation over the users until no symbol could improve.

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

_MAX_ITERATIONS = 40  # this bounds the time spent on a collision that does not converge

# The places of `Batch.cursor`, which holds the loop's state between calls.
_ITERATION = 0
USER = 1  # whose symbols are being decided
_DUE = 2  # how many of that user's symbols this iteration decides
_FIRST = 3  # the batch is due[first:stop]
_STOP = 4
_LAST_BUSY_ITERATION = 5  # the last in which any symbol was due


class Symbols(NamedTuple):
    """It holds the symbols of all users, one user after another."""

    firsts: Indices  # of each user, and then the end
    offsets: Indices  # in the stream
    stream: Floats
    estimates: Floats  # what has been subtracted for each
    indices: Indices
    history: joint_schedule.History
    slots: joint_schedule.Slots


class Batch(NamedTuple):
    """It holds the symbols of one user that are being decided together."""

    cursor: Indices
    due: Indices
    means: Samples  # the priors of all that are due
    weights: Floats
    windows: Floats
    indices: Indices
    posteriors: Posteriors


def new_cursor() -> Indices:
    """Return the loop's state before the first user of the first iteration."""
    cursor = np.zeros(6, np.int64)
    cursor[USER] = -1
    cursor[_LAST_BUSY_ITERATION] = -1
    return cursor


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
    samples = windows.shape[1] // 2  # windows hold pairs of floats
    soft_decisions.decide_softly(first, stop, bins, y, samples, overlaps, posteriors, batch.indices)
    for s in range(first, stop):
        estimate = symbols.estimates[rows[s]]
        soft_cancellation.estimate_softly(
            windows[s], bins[s], posteriors.shares[s], posteriors.leaks[s], tones, scale, estimate
        )
        soft_cancellation.subtract_estimate(windows[s], estimate, symbols.stream[2 * symbols.offsets[rows[s]] :])
    return 0


@stage
def _next_user(symbols: Symbols, batch: Batch) -> bool:
    """Move on to the next user who has symbols due, and compute their priors. Return False at the end."""
    cursor = batch.cursor
    history = symbols.history
    while True:
        cursor[USER] += 1
        if cursor[USER] == symbols.firsts.size - 1:
            has_converged = cursor[_LAST_BUSY_ITERATION] < cursor[_ITERATION]
            if has_converged or cursor[_ITERATION] + 1 == _MAX_ITERATIONS:
                return False
            cursor[_ITERATION] += 1
            cursor[USER] = 0
        first, stop = symbols.firsts[cursor[USER]], symbols.firsts[cursor[USER] + 1]
        cursor[_DUE] = joint_schedule.list_due(cursor[_ITERATION], first, stop, history, symbols.slots, batch.due)
        if cursor[_DUE]:
            cursor[_STOP] = 0
            cursor[_LAST_BUSY_ITERATION] = cursor[_ITERATION]
            rows = batch.due[: cursor[_DUE]]
            tones = batch.indices.shape[1]
            joint_schedule.pooled_priors(
                rows, history.pools, history.gains, history.noises, tones, batch.means, batch.weights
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
    """Finish the batch, given its shortlists, and copy out the next one's windows. Return its size: 0 at the end."""
    cursor = batch.cursor
    posteriors = batch.posteriors
    rows = batch.due[cursor[_FIRST] : cursor[_STOP]]
    if not revised:
        revise(0, rows.size, symbols, batch, bins, y, overlaps, tones, scale)
    joint_schedule.record(
        rows, posteriors.gains, posteriors.noises, posteriors.llrs, cursor[_ITERATION], symbols.history, symbols.slots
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
        posteriors.energies[s] = soft_cancellation.restore_window(
            symbols.stream[2 * symbols.offsets[row] :], symbols.estimates[row], batch.windows[s]
        )
    return int(count)
