"""Recovery: the remedies that are tried, in order, when iterating alone gets no frame any further.

A remedy takes the stuck frames and all active ones. It returns the frames that are now worth another iteration.
It keeps these rules:

- It notes itself in `frame.remedies`, and limits its own tries. Otherwise later remedies would never get their turn.
- The residual does not hold a frame, unless it is inside `frame.added_back()`.
- If it gives a frame a richer model of its channel, it calls `frame.resume`, and the iterations do the rest.

A decoded frame is active only until the end of the step in which it was decoded.
"""

from collections.abc import Sequence

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.estimate import JUMP_SYMBOL, NO_JUMPS
from mcrim_fast.radio.receiver import aliases, jumps
from mcrim_fast.radio.receiver.decoding import FrameDecoder, strongest_first, undecoded_over
from mcrim_fast.radio.receiver.stats import Remedy

Frames = Sequence[FrameDecoder]


def combine_paths(stuck: Frames, active: Frames) -> set[FrameDecoder]:
    """Where a frame's known symbols show echoes, decide the others anew, through a RAKE from now on."""
    echoing = set()
    for frame in stuck:
        if frame.has_echoes or not frame.has_news_for(Remedy.RAKE):
            continue
        sync = frame.sync_as_acquired
        known = frame.first_decided
        with frame.added_back():
            sent = frame.chips_with(frame.decided[:0])
            profile = frame.residual.profile_of(sync, sent, known, frame.gains[:known].copy(), frame.llrs[:known])
        if len(profile) and not aliases.is_a_bandwidth_off(frame):  # the gap in an alias's band looks like echoes
            frame.remedies.append(Remedy.RAKE)
            frame.has_echoes = True
            frame.resume(known, sync)
            echoing.add(frame)
    return echoing


def _may_recount(frame: FrameDecoder) -> bool:
    """Under a RAKE each try takes dozens of iterations, and lost frames would not keep up with the air."""
    has_tries = frame.recounts < len(thresholds.JUMP_RECOUNTS_SYMBOLS)
    return has_tries and frame.sync.jumps.size > 0 and not frame.has_echoes


def follow_jumps(stuck: Frames, active: Frames) -> set[FrameDecoder]:
    """Where samples were dropped or repeated, decide the later symbols anew, at their own timing."""
    jumping = set()
    for frame in stuck:
        sync = frame.sync_as_acquired
        found = jumps.find(frame, sync) if frame.has_news_for(Remedy.JUMP) else NO_JUMPS
        if found.size:
            frame.recounts = 0
        elif _may_recount(frame):
            sync = frame.sync
            found = jumps.lengthened(sync.jumps, thresholds.JUMP_RECOUNTS_SYMBOLS[frame.recounts], frame.symbol_samples)
            frame.recounts += 1
        else:
            continue
        frame.remedies.append(Remedy.JUMP)
        frame.resume(int(found[0, JUMP_SYMBOL]), sync._replace(jumps=found))
        jumping.add(frame)
    return jumping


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
        if frame.remedies.count(Remedy.LIST) < thresholds.MAX_LISTS and frame.ask_for_list():
            frame.remedies.append(Remedy.LIST)
            hopeful.add(frame)
    return hopeful


REMEDIES = (combine_paths, refit_decoded, follow_jumps, decode_by_list)


def try_remedies(active: Frames) -> set[FrameDecoder]:
    """Apply the remedies in order, until one gives frames to iterate on. Return those."""
    for remedy in REMEDIES:
        stuck = strongest_first(frame for frame in active if frame.is_stuck)
        waiting = remedy(stuck, active)
        if waiting:
            return waiting
    return set()
