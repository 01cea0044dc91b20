"""Duplicates across channels: a frame that two channels both receive, or a strong frame's spur in another channel."""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcrim_fast.dsp.pulse import ROLL_OFF
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.frame_state import FrameState
from mcrim_fast.radio.receiver.packets import Packet, packet_of
from mcrim_fast.radio.receiver.stats import Outcome, Place, Remedy, Stats

_OUTCOMES = {
    FrameState.DECODED: Outcome.DECODED,
    FrameState.BODY_LOST: Outcome.BODY_LOST,
    FrameState.HEADER_LOST: Outcome.HEADER_LOST,
}
_MEMORY_STEPS = 3  # a lost copy ends up to two steps after its decoded original


class Sighting(NamedTuple):
    """A frame in one channel, as of the end of one step."""

    place: Place
    cfo_hz: float
    amplitude: float
    state: FrameState
    remedy: Remedy
    wanders: bool
    packet: Packet | None  # once it has ended

    @property
    def sender(self) -> tuple[int, int]:
        return self.place.sf, self.place.user


def by_sender(sightings: Iterable[Sighting]) -> dict[tuple[int, int], list[Sighting]]:
    """Only one sender's sightings can be copies of each other. A sender with none gets an empty list."""
    senders = collections.defaultdict(list)
    for sighting in sightings:
        senders[sighting.sender].append(sighting)
    return senders


def sighting_of(frame: FrameDecoder, band: Band, noise_power: float) -> Sighting:
    sync = frame.sync
    place = Place(sync.start_samples / band.working_rate, band.offset_hz, frame.sf, frame.user)
    cfo_hz = sync.cfo_per_sample * band.working_rate
    remedy = frame.remedies[-1] if frame.remedies else Remedy.NONE
    packet = packet_of(frame, band, noise_power) if frame.state in _OUTCOMES else None
    return Sighting(place, cfo_hz, frame.amplitude, frame.state, remedy, sync.wander_bins.size > 0, packet)


def have_same_contents(one: Packet, other: Packet | None) -> bool:
    if other is None:
        return False
    fields = ("crc_ok", "payload", "sequence", "last", "file_check", "code")
    return all(getattr(one, field) == getattr(other, field) for field in fields)


def _apart_hz(one: Sighting, other: Sighting) -> float:
    return abs(one.place.offset_hz + one.cfo_hz - other.place.offset_hz - other.cfo_hz)


class SpurFilter:
    """Keeps each frame's best sighting. A good packet is dropped only for another with the same contents."""

    def __init__(self, bandwidth_hz: float, stats: Stats) -> None:
        self._bandwidth_hz = bandwidth_hz
        self._stats = stats
        self._held: list[Sighting] = []  # decoded ones, while their possible original is under way
        self._reported: collections.deque[list[Sighting]] = collections.deque(maxlen=_MEMORY_STEPS)  # by step

    def _began_together(self, copy: Sighting, original: Sighting) -> bool:
        """A copy that was not decoded may be mistimed by up to a lead-in."""
        is_decoded = copy.state is FrameState.DECODED
        max_apart_chips = thresholds.SAME_START_CHIPS if is_decoded else LEAD_IN_SYMBOLS * 2**copy.place.sf
        return abs(copy.place.time_s - original.place.time_s) <= max_apart_chips / self._bandwidth_hz

    def _do_spectra_overlap(self, copy: Sighting, original: Sighting) -> bool:
        return _apart_hz(copy, original) < (1 + ROLL_OFF) * self._bandwidth_hz

    def _is_faint_beside(self, copy: Sighting, original: Sighting) -> bool:
        max_spur = thresholds.MAX_OVERLAPPING_SPUR if self._do_spectra_overlap(copy, original) else thresholds.MAX_SPUR
        return copy.amplitude < max_spur * original.amplitude

    def _may_be_copy(self, copy: Sighting, original: Sighting) -> bool:
        """Judge two sightings of one sender by their times, frequencies and amplitudes."""
        if copy.place.offset_hz == original.place.offset_hz or not self._began_together(copy, original):
            return False
        bin_hz = self._bandwidth_hz / 2**copy.place.sf
        if _apart_hz(copy, original) < thresholds.SAME_CARRIER_BINS * bin_hz:
            # Both channels receive the frame itself. It goes to the nearer one, or in a tie to the lower.
            return (abs(copy.cfo_hz), copy.place.offset_hz) > (abs(original.cfo_hz), original.place.offset_hz)
        has_only_original_decoded = original.state is FrameState.DECODED and copy.state is not FrameState.DECODED
        if has_only_original_decoded and self._do_spectra_overlap(copy, original):
            return True
        return self._is_faint_beside(copy, original)

    def packets_of(self, sightings: Sequence[Sighting]) -> list[Packet]:
        """Take one step's sightings from all channels, and return the packets to report."""
        pending = [*self._held, *sightings]
        self._held = []
        self._reported.append([])
        senders = by_sender(itertools.chain(pending, *self._reported))
        packets = []
        for sighting in pending:
            packet = sighting.packet
            if packet is None:
                continue
            originals = [other for other in senders[sighting.sender] if self._may_be_copy(sighting, other)]
            if any(not packet.crc_ok or have_same_contents(packet, other.packet) for other in originals):
                self._stats.count_outcome(Outcome.OTHER_CHANNEL, sighting.place)
            elif any(other.packet is None for other in originals):
                self._held.append(sighting)
            else:
                self._stats.count_outcome(_OUTCOMES[sighting.state], sighting.place, sighting.remedy)
                if packet.crc_ok and sighting.wanders:
                    self._stats.count_wandering()
                self._reported[-1].append(sighting)
                packets.append(packet)
        return sorted(packets, key=lambda packet: (packet.time_s, packet.offset_hz, packet.sf, packet.user))
