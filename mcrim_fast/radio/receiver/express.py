"""The express lane of `low_latency`: a second, quick look at the samples, beside the thorough one.

Excision and the untangling of collisions both have to wait for later samples. The express lane does without: it takes
the samples as they come, and decodes each frame as soon as its end has arrived. It works on a copy, so its mistakes
cost nothing, and whatever it misses still comes from the thorough lane.
"""

import collections
import math
from collections.abc import Iterable, Sequence

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.receiver.decoding import FrameDecoder, undecoded_over
from mcrim_fast.radio.receiver.packets import Packet
from mcrim_fast.radio.receiver.scheduling import LOOKAHEAD_SYMBOLS, MARGIN_SYMBOLS, Scheduler, Step
from mcrim_fast.radio.receiver.spurs import Sighting, SpurFilter, by_sender, have_same_contents
from mcrim_fast.radio.receiver.stats import Stats

# The front end's block and the search's step. Lower: an idle channel takes longer. Higher: packets come later.
BLOCK_SYMBOLS = 4
STEP_SYMBOLS = 8
# The bodies of more frames than this at once are left to the thorough lane.
# Lower: small collisions are reported later. Higher: large ones are decoded twice, at several times the cost.
_MAX_FRAMES = 3


class ExpressScheduler(Scheduler):
    """It takes short steps, decodes past the horizon, and does not search the residual again."""

    _step_symbols = STEP_SYMBOLS
    _due: Sequence[FrameDecoder] = ()  # fixed for a step, so that a frame whose first try fails gets more

    def _step(self) -> Step:
        self._move_horizon()
        arrived_samples = self._horizon_samples + (LOOKAHEAD_SYMBOLS - MARGIN_SYMBOLS) * self._symbol_samples
        going_on = [frame for frame in self._active if not frame.is_stuck]
        self._due = [frame for frame in going_on if frame.end_samples <= arrived_samples]
        if len(going_on) > _MAX_FRAMES:  # their lengths are still of use, to a station that waits for its turn
            self._due = [frame for frame in self._due if not frame.has_length]
        if self._due:
            self._cancel(self._due, arrived_samples)
        reported = self._end_frames()
        return self._with_noise(reported) if reported else Step([], self._active, math.inf)

    def _with_noise(self, reported: list[FrameDecoder]) -> Step:
        """The thorough lane has not come this far, so this lane's own residual is probed too."""
        frames = self._active + self._ended
        stop = max(frame.end_samples for frame in reported)
        probes = self._noise_floor.probe(self._longest, self._buffer.first, stop, frames)
        if not self._noise_floor.has_probes and probes.max_leftovers.all():
            # A stream that begins with a collision shows its noise only once that has been untangled.
            reported = [frame for frame in reported if not undecoded_over(frame, frames)]
        return Step(reported, self._active, self._noise_floor.power_with(probes, frames))

    def _is_due(self, frame: FrameDecoder) -> bool:
        return frame in self._due and not frame.is_decoded


class ExpressSpurFilter(SpurFilter):
    """This lane may lose a spur's original, and with it the contents that would tell.

    So a frame that has ever looked like a spur is left to the thorough lane.
    """

    def __init__(self, bandwidth_hz: float) -> None:
        super().__init__(bandwidth_hz, Stats(is_logged=False))
        self._suspects: list[Sighting] = []  # of the last step

    def packets_of(self, sightings: Sequence[Sighting]) -> list[Packet]:
        earlier = by_sender(self._suspects)
        present = by_sender(sightings)
        self._suspects = []
        trusted: list[Sighting] = []
        for one in sightings:
            is_suspect = self._was_suspect(one, earlier[one.sender]) or self._looks_like_spur(one, present[one.sender])
            (self._suspects if is_suspect else trusted).append(one)
        return super().packets_of(trusted)

    def _was_suspect(self, sighting: Sighting, suspects: Sequence[Sighting]) -> bool:
        same_channel = (one for one in suspects if one.place.offset_hz == sighting.place.offset_hz)
        return any(self._began_together(sighting, one) for one in same_channel)

    def _looks_like_spur(self, sighting: Sighting, others: Sequence[Sighting]) -> bool:
        elsewhere = (one for one in others if one.place.offset_hz != sighting.place.offset_hz)
        return any(self._began_together(sighting, one) and self._is_faint_beside(sighting, one) for one in elsewhere)


class LaneMerger:
    """Lets each frame through once, from the lane that has it first."""

    def __init__(self, bandwidth_hz: float, max_delay_s: float) -> None:
        self._bandwidth_hz = bandwidth_hz
        self._max_delay_s = max_delay_s
        self._decoded: collections.deque[Packet] = collections.deque()

    def new_among(self, packets: Iterable[Packet], is_express: bool) -> list[Packet]:
        """Return the packets to report. A frame that the express lane lost may yet be decoded by the other."""
        new = [packet for packet in packets if (packet.crc_ok or not is_express) and not self._is_known(packet)]
        for packet in new:
            while self._decoded and _end_s(self._decoded[0]) + 2 * self._max_delay_s < packet.time_s:
                self._decoded.popleft()
            if packet.crc_ok:
                self._decoded.append(packet)
        return new

    def _is_known(self, packet: Packet) -> bool:
        return any(self._is_same_frame(packet, earlier) for earlier in self._decoded)

    def _is_same_frame(self, packet: Packet, decoded: Packet) -> bool:
        if (packet.sf, packet.user) != (decoded.sf, decoded.user):
            return False
        bin_hz = self._bandwidth_hz / 2 ** (packet.sf or 0)
        apart_hz = abs(packet.offset_hz + packet.cfo_hz - decoded.offset_hz - decoded.cfo_hz)
        # The lanes may differ on which of two overlapping channels is the nearer.
        is_same_place = packet.offset_hz == decoded.offset_hz or apart_hz < thresholds.SAME_CARRIER_BINS * bin_hz
        is_same_time = abs(packet.time_s - decoded.time_s) < LEAD_IN_SYMBOLS / bin_hz
        return is_same_place and is_same_time and (not packet.crc_ok or have_same_contents(packet, decoded))


def _end_s(packet: Packet) -> float:
    return packet.time_s + packet.duration_s
