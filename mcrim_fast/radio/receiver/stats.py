"""Counters for each way in which a candidate ends. docs/receiver.md says how to read them."""

import collections
import enum
import logging
from collections.abc import Iterable
from typing import NamedTuple

_LOG = logging.getLogger("mcrim_fast.receiver")


class Outcome(enum.StrEnum):
    """How a candidate ends, in the order of the stages. Each has exactly one, and its value is its key in `stats`."""

    # In acquisition.py.
    NO_PREAMBLE = "rejected_no_preamble"
    NO_DELIMITER = "rejected_no_delimiter"
    WEAK_LEAD_IN = "rejected_weak_lead_in"
    OTHER_CODE = "rejected_other_code"
    # In duplicates.py, before decoding.
    FOUND_AGAIN = "duplicate_found_again"
    RESIDUE = "duplicate_residue"
    CROWDED = "rejected_crowded"
    # After decoding: in acquisition.py, duplicates.py, aliases.py and spurs.py. Acquisition finds most out of range.
    UNCONFIRMED = "rejected_unconfirmed"
    SAME_SENDER = "duplicate_same_sender"
    OUT_OF_RANGE = "out_of_range"
    OTHER_CHANNEL = "duplicate_other_channel"
    # These give a packet.
    HEADER_LOST = "header_lost"
    BODY_LOST = "body_lost"
    DECODED = "decoded"


class Remedy(enum.StrEnum):
    """What recovery.py last tried on a frame. Each value is the key of the decoded frames that it accounts for."""

    NONE = "decoded_without_remedy"
    RAKE = "decoded_after_rake"
    REFIT = "decoded_after_refit"
    JUMP = "decoded_after_jump"
    LIST = "decoded_after_list"


WANDERING = "decoded_with_wander"  # the key of the decoded frames whose carrier was not steady


class Interference(enum.StrEnum):
    """What excision found. Each value is the key of the blocks that had it."""

    IMPULSES = "blocks_with_impulses"
    NARROWBAND = "blocks_with_narrowband"
    SWEEPS = "blocks_with_sweeps"


class Place(NamedTuple):
    """Where a candidate was found."""

    time_s: float
    offset_hz: float  # of its channel
    sf: int
    user: int


class Stats:
    """The counts of one channel, or the sums of several. One thread at a time may use it."""

    def __init__(self, parts: Iterable["Stats"] = (), is_logged: bool = True) -> None:
        self._is_logged = is_logged
        self.counts: collections.Counter[str] = collections.Counter()
        for part in parts:
            self.counts.update(dict(part.counts))  # a copy, since another thread may be counting

    def count_candidate(self) -> None:
        self.counts["candidates"] += 1

    def count_outcome(self, outcome: Outcome, place: Place, remedy: Remedy = Remedy.NONE) -> None:
        self.counts[outcome] += 1
        if outcome is Outcome.DECODED:
            self.counts[remedy] += 1
        if self._is_logged:
            key = remedy if outcome is Outcome.DECODED else outcome
            _LOG.debug("%.4f s, %+.0f Hz, sf %d, user %d: %s", *place, key)

    def count_wandering(self) -> None:
        self.counts[WANDERING] += 1

    def count_excised(self, kind: Interference) -> None:
        self.counts[kind] += 1

    def end_stream(self) -> None:
        """Write off the candidates that are still under way. There are some only if the stream was lost."""
        self.counts["interrupted"] += self._under_way()

    def _under_way(self) -> int:
        ended = sum(self.counts[outcome] for outcome in Outcome)
        return self.counts["candidates"] - ended - self.counts["interrupted"]

    def as_dict(self) -> dict[str, int]:
        counts = {**self.counts, "under_way": self._under_way()}
        keys = ["candidates", "under_way", "interrupted", *Outcome, *Remedy, WANDERING, *Interference]
        return {str(key): counts.get(key, 0) for key in keys}
