"""Recovery: the remedies that are tried, in order, when iterating alone gets no frame any further.

A remedy takes the stuck frames and all active ones. It returns the frames that are now worth another iteration.
It keeps these rules:

- It notes itself in `frame.remedies`, and limits its own tries. Otherwise later remedies would never get their turn.
- The residual does not hold a frame, unless it is inside `frame.added_back()`.
- If it decodes a frame itself, it calls `frame.track` and then `frame.subtract_decoded`.

A decoded frame is active only until the end of the step in which it was decoded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import symbol_gains
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.modem import core_of
from mcrim_fast.radio.receiver.decoding import FrameDecoder, strongest_first, undecoded_over
from mcrim_fast.radio.receiver.stats import Remedy
from mcrim_fast.support.arrays import Floats, Indices, Samples

Frames = Sequence[FrameDecoder]


class _Path(NamedTuple):
    """A frame as it is received at one delay."""

    sync: SyncEstimate
    received: Samples
    indices: Indices  # of the symbols after the known ones
    snrs: Floats  # of all symbols


def _path_at(frame: FrameDecoder, delay_chips: int) -> _Path:
    start_samples = frame.sync.start_samples + delay_chips * frame.residual.samples_per_chip
    sync = frame.sync._replace(start_samples=start_samples)
    received = frame.residual.receive(sync, frame.tracked_symbols)
    indices = core_of(frame.framing.modem).likelihood.detect(received[frame.first_decided :])
    return _Path(sync, received, indices, symbol_gains.snrs_against(received, frame.chips_with(indices)))


def _strongest_other_path(frame: FrameDecoder, own: _Path) -> _Path:
    """Try the delay at which the known symbols are strongest, and the two next to the present one."""
    received = own.received[: frame.first_decided]
    sent = frame.chips_with(frame.known[:0])
    limit = thresholds.MAX_PATH_DELAY_CHIPS
    delays = [delay for delay in range(-limit, limit + 1) if delay != 0]
    likeliest = max(delays, key=lambda delay: symbol_gains.snrs_against(np.roll(received, -delay), sent).sum())
    paths = [_path_at(frame, delay) for delay in {-1, 1, likeliest}]
    return max(paths, key=lambda path: symbol_gains.evidence(path.snrs))


def _switch_path(frame: FrameDecoder) -> None:
    with frame.added_back():
        own = _path_at(frame, 0)
        other = _strongest_other_path(frame, own)
    own_snrs = own.snrs[frame.first_decided :]
    other_snrs = other.snrs[frame.first_decided :]
    best = other if symbol_gains.evidence(other_snrs) > symbol_gains.evidence(own_snrs) else own
    log_ratios = np.log((other_snrs + 1) / (own_snrs + 1))
    indices = np.where(log_ratios[:, None] > 0, other.indices, own.indices)
    frame.sync = best.sync
    llrs = frame.decode(indices, thresholds.PATH_LLR_SCALE * np.abs(log_ratios))
    frame.track(best.received, llrs)
    if frame.is_decoded:
        frame.subtract_decoded()


def switch_paths(stuck: Frames, active: Frames) -> set[FrameDecoder]:
    """In a fade, another path can become the strongest. Take each symbol from the better of two, and follow it."""
    switched = []
    for frame in stuck:
        if frame.remedies.count(Remedy.PATH_SWITCH) == thresholds.MAX_PATH_SWITCHES:
            continue
        if frame.snrs[frame.first_decided :].mean() >= thresholds.MIN_PATH_SWITCH_SNR:
            frame.remedies.append(Remedy.PATH_SWITCH)
            _switch_path(frame)
            switched.append(frame)
    return {other for frame in switched for other in undecoded_over(frame, active)}


def refit_decoded(stuck: Frames, active: Frames) -> set[FrameDecoder]:
    """Fit and subtract the decoded frames over the stuck ones anew, now that fewer others disturb the fit."""
    uncovered = set()
    for frame in strongest_first(active):
        if frame.is_decoded and frame.path_fits < thresholds.MAX_PATH_FITS:
            covered = undecoded_over(frame, stuck)
            if covered:
                frame.subtract_decoded()
                uncovered.update(covered)
    for frame in uncovered:
        frame.remedies.append(Remedy.REFIT)
    return uncovered


def decode_by_list(stuck: Frames, active: Frames) -> set[FrameDecoder]:
    """Let the next iteration try the next likeliest values of doubtful symbols too, where few enough are in doubt."""
    hopeful = set()
    for frame in stuck:
        if frame.remedies.count(Remedy.LIST) == thresholds.MAX_LISTS:
            continue
        llrs = frame.llrs[frame.first_decided : frame.block_end_symbols]
        if frame.framing.is_worth_a_list(frame.header if frame.has_header else None, llrs):
            frame.remedies.append(Remedy.LIST)
            frame.is_list_due = True
            hopeful.add(frame)
    return hopeful


REMEDIES = (switch_paths, refit_decoded, decode_by_list)


def try_remedies(active: Frames) -> set[FrameDecoder]:
    """Apply the remedies in order, until one gives frames to iterate on. Return those."""
    for remedy in REMEDIES:
        stuck = strongest_first(frame for frame in active if frame.is_stuck)
        waiting = remedy(stuck, active)
        if waiting:
            return waiting
    return set()
