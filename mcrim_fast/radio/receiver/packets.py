"""Packets: what is reported of a frame."""

import dataclasses
import statistics

from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import parts_of
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.support.pickling import Pickled


@dataclasses.dataclass(frozen=True)
class Packet(Pickled):
    """A frame that was found. Unless `crc_ok`, the payload is as received, or empty if the header was lost too."""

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


def _payload_and_check(frame: FrameDecoder) -> tuple[bytes, int | None]:
    if frame.is_decoded:
        return parts_of(frame.header, frame.content)
    if frame.has_header and frame.tracked_symbols == frame.block_end_symbols:
        return frame.framing.damaged_body(frame.header, frame.decided), None
    return b"", None


def packet_of(frame: FrameDecoder, band: Band) -> Packet:
    sync = frame.sync
    payload, file_check = _payload_and_check(frame)
    wander_bins = sync.wander_bins[: frame.tracked_symbols + 1].tolist() or [0.0]
    mean_cfo_per_sample = sync.cfo_per_sample + statistics.fmean(wander_bins) / frame.symbol_samples
    return Packet(
        user=frame.user,
        payload=payload,
        crc_ok=frame.is_decoded,
        time_s=sync.start_samples / band.working_rate,
        cfo_hz=mean_cfo_per_sample * band.working_rate,
        snr_db=frame.snr_db(),
        duration_s=(frame.end_samples - sync.start_samples) / band.working_rate,
        sequence=frame.header.sequence if frame.has_header else None,
        last=frame.has_header and frame.header.last,
        file_check=file_check,
        sf=frame.sf,
        offset_hz=band.offset_hz,
    )
