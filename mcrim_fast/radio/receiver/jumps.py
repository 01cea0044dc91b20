"""Jumps in timing: where samples of a frame were dropped or repeated. `kernels/sync/jumps.py` has the method."""

import numpy as np

from mcrim_fast.kernels.sync import jumps
from mcrim_fast.kernels.sync.estimate import JUMP_DELAY_SAMPLES, NO_JUMPS, SyncEstimate
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.modem import core_of
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.support.arrays import Doubles

_SPARE_BINS = 2  # beside the tones of the two symbols that a window may straddle


def find(frame: FrameDecoder, sync: SyncEstimate) -> Doubles:
    """Return the jumps away from this estimate under which the symbols after the lead-in agree best."""
    residual = frame.residual
    modem = frame.framing.modem
    on_time = sync._replace(jumps=NO_JUMPS)
    late = on_time._replace(start_samples=sync.start_samples + residual.samples_per_chip / 2)
    with frame.added_back():
        rows = [residual.receive(each, frame.tracked_symbols + 1, frame.profile) for each in (on_time, late)]
    received = np.array([row[LEAD_IN_SYMBOLS - 1 :] for row in rows])
    core = core_of(modem)
    listed = min(2 * modem.tones + _SPARE_BINS, core.mapping.count)
    bins = np.array([core.dechirper.shortlist(row[1:-1], listed)[0] for row in received])
    columns = jumps.likeliest_columns(jumps.agreements(received, bins, frame.framing.sender.tones, modem.tones))
    delays_samples = (columns / 2 - modem.length // 2) * residual.samples_per_chip
    changes = np.flatnonzero(np.diff(delays_samples, prepend=0))
    changes = changes[LEAD_IN_SYMBOLS + changes < frame.block_end_symbols]
    if frame.has_echoes:  # the profile after the first jump rests on wrong decisions, so each path would give another
        changes = changes[:1]
    return np.stack([LEAD_IN_SYMBOLS + changes, delays_samples[changes], np.zeros(changes.size)], axis=1)


def lengthened(known: Doubles, symbols: int, symbol_samples: int) -> Doubles:
    """Return the jumps with so many whole symbols added to the largest."""
    steps_symbols = np.diff(known[:, JUMP_DELAY_SAMPLES], prepend=0) / symbol_samples
    largest = np.abs(steps_symbols - np.round(steps_symbols)).argmax()
    changed = known.copy()
    changed[largest:, JUMP_DELAY_SAMPLES] += symbols * symbol_samples
    return changed
