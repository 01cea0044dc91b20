"""The receiver's counters, as `mcrim rx --stats` prints them."""

from collections.abc import Mapping

from mcrim_fast.cli import output
from mcrim_fast.radio.receiver.stats import WANDERING, Interference, Outcome, Remedy

MEANINGS = {
    "candidates": "places where a preamble seemed to start; a strong frame gives several",
    "under_way": "still being decoded",
    "interrupted": "under way when the stream was lost",
    Outcome.NO_PREAMBLE: "noise, a side lobe of another frame, or a frame with other settings",
    Outcome.NO_DELIMITER: "a preamble that no delimiter follows",
    Outcome.WEAK_LEAD_IN: "a part of the lead-in was too weak",
    Outcome.OTHER_CODE: "an LDPC frame, which a subclass's own detector cannot decode",
    Outcome.FOUND_AGAIN: "the same user has a frame at that start and carrier",
    Outcome.RESIDUE: "far weaker than a frame of the same user that starts nearby",
    Outcome.CROWDED: "too many undecoded frames of one user start nearby",
    Outcome.UNCONFIRMED: "no header, and gaps in the lead-in",
    Outcome.SAME_SENDER: "it added nothing to a frame of the same user that starts nearby",
    Outcome.OUT_OF_RANGE: "the carrier lies too far from the channel",
    Outcome.OTHER_CHANNEL: "a copy of a frame in another channel",
    Outcome.HEADER_LOST: "a frame whose header could not be read",
    Outcome.BODY_LOST: "a frame whose payload failed its CRC",
    Outcome.DECODED: "good packets",
    Remedy.NONE: "of those, the ones on which no remedy was tried",
    Remedy.RAKE: "of those, the ones decoded after their paths were combined",
    Remedy.REFIT: "of those, the ones decoded after a frame over them was fitted anew",
    Remedy.JUMP: "of those, the ones decoded after a jump in timing was followed",
    Remedy.LIST: "of those, the ones decoded after list decoding was tried",
    WANDERING: "good packets whose carrier moved within the frame",
    Interference.IMPULSES: "blocks of samples in which impulses were blanked",
    Interference.NARROWBAND: "blocks from which a carrier or FSK was cut",
    Interference.SWEEPS: "blocks from which LoRa or another sweep was subtracted",
}
_ALWAYS_SHOWN = ("candidates", Outcome.DECODED)


def say(counts: Mapping[str, int]) -> None:
    """Print the counters that are not 0, in the order of the stages."""
    width = max(map(len, MEANINGS))
    for key, meaning in MEANINGS.items():
        count = counts.get(key, 0)
        if count or key in _ALWAYS_SHOWN:
            output.say(f"{count:7d} {key:{width}} {meaning}")
