"""Joint decoding: soft cancellation of all users, again and again. `kernels/joint.py` has the loop."""

from collections.abc import Sequence

import numpy as np

from mcrim_fast.gateway.track import batch_size
from mcrim_fast.jit import threads
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import joint, scheduling, weighing
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.support.arrays import Indices, Samples

_WORTH_THREADS = 64  # symbols in a batch; fewer are revised within the loop's own call


def _pools(sizes: Indices) -> Indices:
    """Runs of neighbouring symbols, of nearly equal size within each frame of these sizes."""
    runs, place = -(-sizes // scheduling.POOL), np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    return np.asarray((runs.cumsum() - runs).repeat(sizes) + place * runs.repeat(sizes) // sizes.repeat(sizes))


def _symbols(stream: Samples, modem: Modem, counts: Indices, offsets: Indices) -> joint.Symbols:
    count, samples = offsets.size, modem.samples_per_symbol
    noises, odds = np.full(count, np.inf, np.float32), np.zeros(count, np.float32)
    visits = scheduling.Visits(offsets // samples, _pools(counts.ravel()), np.zeros(count, np.complex64), noises, odds)
    span = stream.size // samples + 2
    slots = scheduling.Slots(np.full(span, np.inf, np.float32), np.zeros(span, np.int32), np.zeros(span, np.int64))
    firsts, estimates = np.append(0, counts.sum(axis=1).cumsum()), np.zeros((count, 2 * samples), np.float32)
    indices = np.empty((count, modem.tones), np.int64)
    return pinned(joint.Symbols(firsts, offsets, stream.view(np.float32), estimates, indices, visits, slots))


def decode(stream: Samples, modems: Sequence[Modem], counts: Indices, offsets: Indices) -> Indices:
    """As `methods.decode`."""
    modem, core = modems[0], core_of(modems[0])
    symbols, longest, scale = _symbols(stream, modem, counts, offsets), counts.sum(axis=1).max(), modem.length**-0.5
    size, listed = min(batch_size(core.samples), longest), core.likelihood.listed
    windows, indices = np.empty((size, core.samples), np.complex64), np.empty((size, modem.tones), np.int64)
    due = np.empty(longest, np.int64), np.empty(longest, np.complex64), np.empty(longest, np.float32)
    known = np.empty(size, np.float32), np.empty(size, np.complex64), np.empty(size, np.float32)
    beliefs = weighing.new_beliefs(*known, listed)
    batch = pinned(joint.Batch(joint.new_cursor(), *due, windows.view(np.float32), indices, beliefs))
    bins, y, revised = np.empty((0, listed), np.int64), np.empty((0, listed), np.complex64), True
    cores, shared = [core_of(modem) for modem in modems], 4 * _WORTH_THREADS / modem.tones**2
    while count := joint.advance(revised, symbols, batch, bins, y, core.likelihood.overlaps, core.tones, scale):
        core = cores[batch.cursor.item(joint.USER)]
        bins, y = core.likelihood.shortlist(windows[:count])
        if revised := count >= shared:
            arguments = symbols, batch, bins, y, core.likelihood.overlaps, core.tones, scale
            threads.run(joint.revise, count, 2 * core.likelihood.cost + core.samples, *arguments)
    return symbols.indices
