"""Packets: what is reported of a frame."""

import dataclasses
import statistics

from mcrim_fast.radio.band import Band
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
    snr_db: float  # its power over the channel's noise in the bandwidth
    duration_s: float
    sequence: int | None  # None if it was lost: with the header of code "rs", or with the body of "ldpc"
    last: bool
    file_check: int | None = None  # as given to `Transmitter.frame`; None unless `crc_ok`
    sf: int | None = None  # receivers always give it
    offset_hz: float = 0.0  # of its channel
    code: str = "rs"  # or "ldpc"

    def __str__(self) -> str:
        """Say in one line who sent what, and how it arrived. The `repr` has every field in full."""
        channel = f" in the channel at {self.offset_hz:+.0f} Hz" if self.offset_hz else ""
        sender = f"user {self.user} at {self.time_s:z.4f} s{channel}"
        signal = f"sf {self.sf}, SNR {self.snr_db:z.1f} dB, CFO {self.cfo_hz:z.0f} Hz"
        return f"{sender}, {signal}, CRC {'ok' if self.crc_ok else 'BAD'}: {self.payload!r}"


def packet_of(frame: FrameDecoder, band: Band, noise_power: float) -> Packet:
    sync = frame.sync
    message = frame.message()
    wander_bins = sync.wander_bins[: frame.tracked_symbols + 1].tolist() or [0.0]
    mean_cfo_per_sample = sync.cfo_per_sample + statistics.fmean(wander_bins) / frame.symbol_samples
    return Packet(
        user=frame.user,
        payload=message.payload,
        crc_ok=frame.is_decoded,
        time_s=sync.start_samples / band.working_rate,
        cfo_hz=mean_cfo_per_sample * band.working_rate,
        snr_db=frame.snr_db(noise_power),
        duration_s=(frame.end_samples - sync.start_samples) / band.working_rate,
        sequence=message.sequence,
        last=message.last,
        file_check=message.file_check,
        sf=frame.sf,
        offset_hz=band.offset_hz,
        code=frame.framing.code,
    )
