"""Joint decoding: soft cancellation of all users, again and again. `kernels/joint.py` has the loop."""

from collections.abc import Sequence

import numpy as np

from mcrim_fast.gateway.track import batch_size
from mcrim_fast.jit import threads
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.demod import soft_decisions
from mcrim_fast.kernels.sic import joint, joint_schedule
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.support.arrays import Indices, Samples

_WORTH_THREADS = 64  # symbols in a batch; fewer are revised within the loop's own call


def _pools(sizes: Indices) -> Indices:
    """Runs of neighbouring symbols, of nearly equal size within each frame of these sizes."""
    runs = -(-sizes // joint_schedule.POOL)
    place = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    return np.asarray((runs.cumsum() - runs).repeat(sizes) + place * runs.repeat(sizes) // sizes.repeat(sizes))


def _symbols(stream: Samples, modem: Modem, counts: Indices, offsets: Indices) -> joint.Symbols:
    count = offsets.size
    samples = modem.samples_per_symbol
    noises = np.full(count, np.inf, np.float32)
    llrs = np.zeros(count, np.float32)
    visits = joint_schedule.Visits(
        offsets // samples, _pools(counts.ravel()), np.zeros(count, np.complex64), noises, llrs
    )
    span = stream.size // samples + 2
    slots = joint_schedule.Slots(np.full(span, np.inf, np.float32), np.zeros(span, np.int32), np.zeros(span, np.int64))
    firsts = np.append(0, counts.sum(axis=1).cumsum())
    estimates = np.zeros((count, 2 * samples), np.float32)
    indices = np.empty((count, modem.tones), np.int64)
    return pinned(joint.Symbols(firsts, offsets, stream.view(np.float32), estimates, indices, visits, slots))


def decode(stream: Samples, modems: Sequence[Modem], counts: Indices, offsets: Indices) -> Indices:
    """As `methods.decode`."""
    modem = modems[0]
    core = core_of(modems[0])
    symbols = _symbols(stream, modem, counts, offsets)
    longest = counts.sum(axis=1).max()
    scale = modem.length**-0.5
    size = min(batch_size(core.samples), longest)
    listed = core.likelihood.listed
    windows = np.empty((size, core.samples), np.complex64)
    indices = np.empty((size, modem.tones), np.int64)
    due = np.empty(longest, np.int64), np.empty(longest, np.complex64), np.empty(longest, np.float32)
    known = np.empty(size, np.float32), np.empty(size, np.complex64), np.empty(size, np.float32)
    posteriors = soft_decisions.new_posteriors(*known, listed)
    batch = pinned(joint.Batch(joint.new_cursor(), *due, windows.view(np.float32), indices, posteriors))
    bins = np.empty((0, listed), np.int64)
    y = np.empty((0, listed), np.complex64)
    revised = True
    cores = [core_of(modem) for modem in modems]
    shared = 4 * _WORTH_THREADS / modem.tones**2
    while count := joint.advance(revised, symbols, batch, bins, y, core.likelihood.overlaps, core.tones, scale):
        core = cores[batch.cursor.item(joint.USER)]
        bins, y = core.likelihood.shortlist(windows[:count])
        if revised := count >= shared:
            arguments = symbols, batch, bins, y, core.likelihood.overlaps, core.tones, scale
            threads.run(joint.revise, count, 2 * core.likelihood.cost + core.samples, *arguments)
    return symbols.indices
