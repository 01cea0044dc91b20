"""Successive cancellation: deciding the symbols of overlapping frames in turn, each with the others subtracted.

An *iteration* works on one frame. A *pass* gives an iteration to each frame that waits for one, the strongest first.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mcrim_fast.gateway.track import Track
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.modem import core_of
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.receiver import recovery
from mcrim_fast.radio.receiver.decoding import NO_LLRS, FrameDecoder, strongest_first, undecoded_over
from mcrim_fast.support.arrays import Floats, Indices, Samples


def decide_softly(
    frame: FrameDecoder, received: Samples, model: Samples
) -> tuple[Indices, Floats, ListCandidates | None]:
    """Return the decisions after the known symbols, their LLRs, and any list that is due. `model` takes their means."""
    if len(received) <= frame.first_decided:
        return frame.known[:0], NO_LLRS, None
    detector = core_of(frame.framing.modem).likelihood
    bins, y = detector.shortlist(received[frame.first_decided :])
    symbols, listed = bins.shape
    tones = frame.framing.modem.tones
    indices = np.empty((symbols, tones), np.int64)
    swap_costs = np.empty((symbols if frame.is_list_due else 0, tones, listed), np.float32)
    estimates = frame.gains, frame.noise_powers, frame.llrs
    chirps = frame.framing.sender.tones
    llrs = frame_iteration.decide(received, bins, y, estimates, chirps, detector.overlaps, model, indices, swap_costs)
    if not frame.is_list_due:
        return indices, llrs, None
    return indices, llrs, ListCandidates.best(indices, bins, swap_costs, thresholds.LIST_CANDIDATES)


def iterate(frame: FrameDecoder, horizon_samples: float) -> None:
    """Decide a frame's symbols anew, and subtract their expectation; or the frame itself, if it now decodes."""
    sync = frame.sync
    received = frame.receive(horizon_samples)
    model = np.empty_like(received)
    llrs = frame.decode(*decide_softly(frame, received, model))
    frame.is_list_due = False
    if frame.is_decoded:
        frame.track(received, llrs)
        frame.subtract_decoded()
    else:
        frame.track(received, llrs, model)
        frame.subtract_model(sync, model)


def _makes_progress(frame: FrameDecoder, horizon_samples: float) -> bool:
    """Iterate, and return whether that changed enough to be worth another iteration on the frames under it."""
    had_header = frame.has_header
    tracked_symbols = frame.tracked_symbols
    noise_power = frame.noise_power
    iterate(frame, horizon_samples)
    got_further = frame.is_decoded or frame.has_header != had_header or frame.tracked_symbols != tracked_symbols
    return got_further or frame.noise_power < thresholds.PROGRESS_NOISE_RATIO * noise_power


def run_jointly(
    active: Sequence[FrameDecoder],
    changed: Sequence[FrameDecoder],
    is_due: Callable[[FrameDecoder], bool],
    horizon_samples: float,
) -> None:
    """Run the method "joint": make passes, from the `changed` frames on, until no due frame can get any further."""
    frames = strongest_first(frame for frame in active if not frame.is_decoded)
    waiting = {frame for frame in changed if is_due(frame)}
    young = sorted((frame for frame in changed if frame not in waiting), key=lambda frame: frame.sync.start_samples)
    passes = 0  # those that reach new symbols do not count: there are only so many
    while True:
        reached_symbols = sum(frame.tracked_symbols for frame in frames)
        # A young frame joins before an iteration reaches it, or it would lead the other's sync estimate astray.
        while young and any(_will_reach(frame, young[0], horizon_samples) for frame in waiting):
            waiting.add(young.pop(0))
        for frame in frames:
            if frame in waiting and not frame.is_decoded:
                waiting.remove(frame)
                if _makes_progress(frame, horizon_samples):
                    waiting.update(undecoded_over(frame, frames))
        passes += sum(frame.tracked_symbols for frame in frames) <= reached_symbols
        if passes == thresholds.MAX_PASSES or not any(map(is_due, frames)):
            return
        if all(frame.is_decoded for frame in waiting):
            waiting = recovery.try_remedies(active)
            if not waiting:
                return


def _will_reach(frame: FrameDecoder, later: FrameDecoder, horizon_samples: float) -> bool:
    return later.sync.start_samples < frame.position_samples(frame.trusted_symbols(horizon_samples))


def run_once(active: Sequence[FrameDecoder], phases: int | None, horizon_samples: float) -> None:
    """Run the paper's methods, in one pass: "pd-sic" with so many `phases`, or "direct" with none."""
    frames = strongest_first(frame for frame in active if not frame.is_decoded)
    for frame in frames:
        frame.add_back()
    for frame in frames:
        _decide_hard(frame, phases, horizon_samples)


def _decide_hard(frame: FrameDecoder, phases: int | None, horizon_samples: float) -> None:
    """Decide with the modem's detector. Then, given `phases`, cancel as the paper's Algorithm 1 does."""
    modem = frame.framing.modem
    while True:
        sync = frame.sync
        first = frame.first_decided
        received = frame.receive(horizon_samples)
        model = np.empty_like(received)
        symbols = received[first:]
        rows = np.arange(len(symbols))
        track = Track(modem, rows * modem.length, np.zeros_like(rows))
        peaks = track.find_peaks(symbols.reshape(-1), rows)
        # This detector gives no LLR, so a symbol's weakest tone stands in for one.
        weakest = np.abs(peaks).min(axis=1)
        llrs = np.float32(MAX_LLR) * weakest / weakest.max(initial=1e-20)
        llrs = frame.decode(np.sort(track.indices), llrs)
        frame.track(received, llrs, model)
        if frame.is_decoded or frame.tracked_symbols == frame.available_symbols(horizon_samples):
            break
    if phases is not None:
        left = symbols.copy()
        track.cancel_by_phase(left.reshape(-1), rows, peaks, phases)
        model[first:] = symbols - left
        frame.subtract_model(sync, model)
