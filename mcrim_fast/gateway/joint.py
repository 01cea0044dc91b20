"""Joint decoding: iterated soft cancellation of all users. `kernels/sic/joint.py` has the loop."""

from collections.abc import Sequence

import numpy as np

from mcrim_fast.gateway.track import batch_size
from mcrim_fast.jit import threads
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.demod import soft_decisions
from mcrim_fast.kernels.sic import joint, joint_schedule
from mcrim_fast.modem import Core, Modem, core_of
from mcrim_fast.support.arrays import Indices, Samples

# A batch goes to threads from this many symbols times tones², which is 64 symbols of two tones. A smaller one is
# revised within the loop's own call.
_MIN_THREADED_WORK = 256


def _pools(sizes: Indices) -> Indices:
    """Return each symbol's pool: runs of neighbours, of nearly equal length within each frame of these sizes."""
    pools = -(-sizes // joint_schedule.POOL_SYMBOLS)  # in each frame
    first_symbol = (sizes.cumsum() - sizes).repeat(sizes)
    first_pool = (pools.cumsum() - pools).repeat(sizes)
    place_in_frame = np.arange(sizes.sum()) - first_symbol
    pool_in_frame = place_in_frame * pools.repeat(sizes) // sizes.repeat(sizes)
    return np.asarray(first_pool + pool_in_frame)


def _new_symbols(stream: Samples, modem: Modem, counts: Indices, offsets: Indices) -> joint.Symbols:
    count = offsets.size
    samples = modem.samples_per_symbol
    history = joint_schedule.History(
        slots=offsets // samples,
        pools=_pools(counts.ravel()),
        gains=np.zeros(count, np.complex64),
        noises=np.full(count, np.inf, np.float32),
        llrs=np.zeros(count, np.float32),
    )
    slot_count = stream.size // samples + 2
    slots = joint_schedule.Slots(
        noises=np.full(slot_count, np.inf, np.float32),
        unsure=np.zeros(slot_count, np.int32),
        last_progress=np.zeros(slot_count, np.int64),
    )
    symbols = joint.Symbols(
        firsts=np.append(0, counts.sum(axis=1).cumsum()),
        offsets=offsets,
        stream=stream.view(np.float32),
        estimates=np.zeros((count, 2 * samples), np.float32),
        indices=np.empty((count, modem.tones), np.int64),
        history=history,
        slots=slots,
    )
    return pinned(symbols)


def _new_batch(core: Core, windows: Samples, max_due: int) -> joint.Batch:
    size = len(windows)
    posteriors = soft_decisions.new_posteriors(
        energies=np.empty(size, np.float32),
        prior_means=np.empty(size, np.complex64),
        prior_weights=np.empty(size, np.float32),
        listed=core.likelihood.listed,
    )
    batch = joint.Batch(
        cursor=joint.new_cursor(),
        due=np.empty(max_due, np.int64),
        means=np.empty(max_due, np.complex64),
        weights=np.empty(max_due, np.float32),
        windows=windows.view(np.float32),
        indices=np.empty((size, core.mapping.tones), np.int64),
        posteriors=posteriors,
    )
    return pinned(batch)


def decode(stream: Samples, modems: Sequence[Modem], counts: Indices, offsets: Indices) -> Indices:
    """Return the indices of all users' symbols. The arguments are those of `methods.decode`."""
    modem = modems[0]
    cores = [core_of(each) for each in modems]
    core = cores[0]
    symbols = _new_symbols(stream, modem, counts, offsets)
    max_due = counts.sum(axis=1).max()
    windows = np.empty((min(batch_size(core.samples), max_due), core.samples), np.complex64)
    batch = _new_batch(core, windows, max_due)
    scale = modem.length**-0.5
    min_threaded_symbols = _MIN_THREADED_WORK / modem.tones**2

    # The loop starts from an empty batch.
    bins = np.empty((0, core.likelihood.listed), np.int64)
    y = np.empty((0, core.likelihood.listed), np.complex64)
    revised = True
    while True:
        count = joint.advance(revised, symbols, batch, bins, y, core.likelihood.overlaps, core.tones, scale)
        if not count:
            return symbols.indices
        core = cores[batch.cursor.item(joint.USER)]
        detector = core.likelihood
        bins, y = detector.shortlist(windows[:count])
        revised = count >= min_threaded_symbols
        if revised:
            cost_ns = 2 * detector.cost_ns + core.samples
            threads.run(joint.revise, count, cost_ns, symbols, batch, bins, y, detector.overlaps, core.tones, scale)
