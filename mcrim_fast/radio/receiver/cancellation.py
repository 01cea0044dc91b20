"""Successive cancellation: deciding the symbols of overlapping frames in turn, each with the others subtracted.

An *iteration* works on one frame. A *pass* gives an iteration to each frame that waits for one, the strongest first.
"""

from collections.abc import Callable, Sequence

from mcrim_fast.kernels import thresholds
from mcrim_fast.radio.receiver import recovery
from mcrim_fast.radio.receiver.decoding import FrameDecoder, strongest_first, undecoded_over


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
                waiting.update(_iterate(frame, frames, horizon_samples))
        passes += sum(frame.tracked_symbols for frame in frames) <= reached_symbols
        if passes == thresholds.MAX_PASSES or not any(map(is_due, frames)):
            return
        waiting = {frame for frame in waiting if not frame.is_decoded}
        if not waiting or passes >= thresholds.MAX_PASSES_WITHOUT_REMEDY:
            waiting |= recovery.try_remedies(active)
        if not waiting:
            return


def _iterate(frame: FrameDecoder, frames: Sequence[FrameDecoder], horizon_samples: float) -> list[FrameDecoder]:
    """Give a frame an iteration, and return the frames that this has earned another."""
    noise_power = frame.noise_power
    if frame.makes_progress(horizon_samples):
        return undecoded_over(frame, frames)
    if thresholds.PROGRESS_NOISE_RATIO * frame.noise_power > noise_power:  # a large collision has not settled yet
        return [other for other in undecoded_over(frame, frames) if other is not frame]
    return []


def _will_reach(frame: FrameDecoder, later: FrameDecoder, horizon_samples: float) -> bool:
    return later.sync.start_samples < frame.position_samples(frame.trusted_symbols(horizon_samples))


def run_once(active: Sequence[FrameDecoder], phases: int | None, horizon_samples: float) -> None:
    """Run the paper's methods, in one pass: "pd-sic" with so many `phases`, or "direct" with none."""
    frames = strongest_first(frame for frame in active if not frame.is_decoded)
    for frame in frames:
        frame.add_back()
    for frame in frames:
        frame.decode_once(phases, horizon_samples)
