"""Duplicates within one channel: is this a frame that we have already?

The search meets a frame again by another path, in the next step, and in the residue that subtracting it leaves.
"""

from collections.abc import Iterable

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.stats import Outcome


def neighbours(frame: FrameDecoder, others: Iterable[FrameDecoder]) -> list[FrameDecoder]:
    """Return the same sender's frames whose lead-ins overlap this one's."""
    lead_in_samples = LEAD_IN_SYMBOLS * frame.symbol_samples
    same_sender = [other for other in others if other.user == frame.user and other.sf == frame.sf]
    return [
        other for other in same_sender if abs(other.sync.start_samples - frame.sync.start_samples) < lead_in_samples
    ]


def reason_to_refuse(frame: FrameDecoder, others: Iterable[FrameDecoder]) -> Outcome | None:
    """Return why a newly acquired frame is not worth decoding, or None if it is."""
    nearby = neighbours(frame, others)
    for other in nearby:
        apart_chips = abs(other.sync.start_samples - frame.sync.start_samples) / frame.residual.samples_per_chip
        apart_bins = abs(other.sync.cfo_per_sample - frame.sync.cfo_per_sample) * frame.symbol_samples
        same_start = apart_chips <= thresholds.MAX_DELAY_SPREAD_CHIPS
        if same_start and apart_bins < thresholds.SAME_CARRIER_BINS:
            return Outcome.FOUND_AGAIN
        max_residue = thresholds.MAX_RESIDUE_AT_SAME_START if same_start else thresholds.MAX_RESIDUE
        if frame.amplitude < max_residue * other.amplitude:
            return Outcome.RESIDUE
    if sum(not other.is_decoded for other in nearby) >= thresholds.MAX_UNDECODED_NEIGHBOURS:
        return Outcome.CROWDED
    return None


def adds_nothing(frame: FrameDecoder, ended: Iterable[FrameDecoder], active: Iterable[FrameDecoder]) -> bool:
    """Return whether a frame that has just ended adds nothing to a neighbour that has ended, or that will."""
    earlier = neighbours(frame, ended)
    if frame.is_decoded:
        decoded = [other for other in earlier if other.is_decoded]
        return any(other.framing is frame.framing and other.message() == frame.message() for other in decoded)
    return bool(earlier) or any(other.amplitude > frame.amplitude for other in neighbours(frame, active))
