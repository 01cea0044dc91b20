"""Packets: what is reported of a frame, and which of those from several channels are only a stronger one's spur."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.dsp.pulse import ROLL_OFF
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import LEAD_IN, parts_of
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.support.pickling import Pickled

_SPUR, _SKIRT = 0.05, 0.3  # the most amplitude of a frame's copy: anywhere, and where the two spectra overlap
_SAME_INSTANT = 4  # chips


@dataclasses.dataclass(frozen=True)
class Packet(Pickled):
    """A frame that was found. Unless `crc_ok`, the payload is as heard, or empty if the header was lost too."""

    user: int
    payload: bytes
    crc_ok: bool
    time_s: float  # of the first chip's centre, from the stream's start
    cfo_hz: float  # the carrier's mean error, beyond the receiver's offset_hz
    snr_db: float  # per chip, in the bandwidth
    duration_s: float
    sequence: int | None  # None if the header was lost
    last: bool
    file_check: int | None = None  # as given to `Transmitter.frame`; None unless `crc_ok`
    sf: int | None = None  # receivers always give it
    offset_hz: float = 0.0  # of its channel


def packet_of(frame: FrameDecoder, band: Band) -> Packet:
    rate = band.working_rate
    header = frame.header
    start = frame.lock.start
    payload = frame.damaged_payload()
    file_check = None
    if header is not None and frame.content is not None:
        payload, file_check = parts_of(header, frame.content)
    return Packet(
        user=frame.user,
        payload=payload,
        crc_ok=frame.content is not None,
        time_s=start / rate,
        cfo_hz=frame.mean_frequency * rate,
        snr_db=frame.snr_db(),
        duration_s=(frame.end - start) / rate,
        sequence=header.sequence if header else None,
        last=bool(header and header.last),
        file_check=file_check,
        sf=frame.sf,
        offset_hz=band.offset_hz,
    )


class Sighting(NamedTuple):
    """A frame in one channel."""

    sender: tuple[int, int]  # sf and user
    time_s: float
    offset_hz: float
    cfo_hz: float
    strength: float
    packet: Packet | None  # None while it is under way


def sighting_of(frame: FrameDecoder, band: Band, ended: bool) -> Sighting:
    time_s = frame.lock.start / band.working_rate
    cfo_hz = frame.lock.frequency * band.working_rate
    packet = packet_of(frame, band) if ended else None
    return Sighting((frame.sf, frame.user), time_s, band.offset_hz, cfo_hz, frame.strength, packet)


def _contents(packet: Packet) -> tuple[object, ...]:
    return packet.crc_ok, packet.payload, packet.sequence, packet.last, packet.file_check


class SpurFilter:
    """Keeps each frame's best sighting. A good packet is dropped only for another with the same contents."""

    def __init__(self, bandwidth: float) -> None:
        self._bandwidth = bandwidth
        self._held: list[Sighting] = []  # good ones, while their original is under way
        self._recent: list[tuple[int, Sighting]] = []
        self._steps = 0

    def _is_copy(self, copy: Sighting, original: Sighting) -> bool:
        symbol_s = 2 ** copy.sender[0] / self._bandwidth
        is_read = copy.packet is not None and copy.packet.crc_ok
        reach_s = _SAME_INSTANT / self._bandwidth if is_read else LEAD_IN * symbol_s  # an unread one may be mistimed
        if copy.offset_hz == original.offset_hz or abs(copy.time_s - original.time_s) > reach_s:
            return False
        apart = abs(copy.offset_hz + copy.cfo_hz - original.offset_hz - original.cfo_hz)
        if apart < 2 / symbol_s:  # both channels hear the frame itself
            return (abs(copy.cfo_hz), copy.offset_hz) > (abs(original.cfo_hz), original.offset_hz)
        overlapping = apart < (1 + ROLL_OFF) * self._bandwidth
        if overlapping and not is_read and original.packet is not None and original.packet.crc_ok:
            return True
        return copy.strength < (_SKIRT if overlapping else _SPUR) * original.strength

    def passed(self, sightings: Sequence[Sighting]) -> list[Packet]:
        """Of one step of all channels."""
        self._steps += 1
        self._recent = [(step, seen) for step, seen in self._recent if step > self._steps - 3]
        waiting = [*self._held, *sightings]
        self._held = []
        packets = []
        by_sender: dict[tuple[int, int], list[Sighting]] = {}
        for seen in [*waiting, *(seen for _, seen in self._recent)]:
            by_sender.setdefault(seen.sender, []).append(seen)
        for seen in waiting:
            if seen.packet is None:
                continue
            originals = [other.packet for other in by_sender[seen.sender] if self._is_copy(seen, other)]
            if any(not seen.packet.crc_ok or (o and _contents(o) == _contents(seen.packet)) for o in originals):
                continue
            if None in originals:
                self._held.append(seen)
            else:
                self._recent.append((self._steps, seen))
                packets.append(seen.packet)
        return sorted(packets, key=lambda packet: (packet.time_s, packet.offset_hz, packet.sf, packet.user))
