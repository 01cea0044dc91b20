"""Bytes to frames."""

import io
import itertools
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from mcrim_fast.dsp.conversion import Mixer, Resampler
from mcrim_fast.modem import Modem, for_user, has_own_detector
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import MAX_BYTES, MAX_SEQUENCE, FileCheck, Framing, Message, checked_radio_modem
from mcrim_fast.radio.ldpc_frame import RATES_PERCENT, LdpcFraming, has_room_for_letters
from mcrim_fast.radio.rs_frame import DEFAULT_CODING, MAX_CODING, RsFraming
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Samples
from mcrim_fast.support.pickling import Pickled

_FULL_SCALE = 0.95  # of the largest sample; the rest is room for the resampler's ripple


def _band_arguments(band: Band) -> dict[str, float]:
    return {"sample_rate": band.sample_rate, "bandwidth": band.bandwidth, "offset_hz": band.offset_hz}


def _usual_code(modem: Modem, coding: int | None, code_rate: float | None) -> str:
    """An option for the parity picks its code. Without one it is LDPC, if a receiver with this modem can decode it."""
    allows_ldpc = has_room_for_letters(modem) and not has_own_detector(modem)
    is_ldpc = coding is None and (allows_ldpc or code_rate is not None)
    return LdpcFraming.code if is_ldpc else RsFraming.code


def _framing_and_protection(
    modem: Modem, code: str | None, coding: int | None, code_rate: float | None
) -> tuple[Framing, int]:
    if code is None:
        code = _usual_code(modem, coding, code_rate)
    coding = DEFAULT_CODING if coding is None else checks.integer("coding", coding, 0, MAX_CODING)
    if checks.choice("code", code, (LdpcFraming.code, RsFraming.code)) == RsFraming.code:
        if code_rate is not None:
            raise ValueError("code_rate is for code 'ldpc'; the parity of code 'rs' is set by coding")
        return RsFraming(modem), coding
    if coding != DEFAULT_CODING:  # which stored pickles give beside either code
        raise ValueError("coding is for code 'rs'; the parity of code 'ldpc' is set by code_rate")
    framing = LdpcFraming(modem)
    if code_rate is None:
        return framing, framing.default_rate_percent()
    return framing, round(100 * checks.number("code_rate", code_rate, RATES_PERCENT[0] / 100, RATES_PERCENT[-1] / 100))


def _checked_size(size: int) -> int:
    return checks.integer("a payload's size", size, 0, MAX_BYTES, "bytes")


def check_frame_fits(seconds: float, sample_rate: float, which: str) -> None:
    samples = math.ceil(seconds * sample_rate)
    if samples * np.dtype(np.complex64).itemsize > checks.MEMORY_LIMIT:
        rule = f"a frame must fit in {checks.MEMORY_LIMIT >> 20} MiB"
        raise ValueError(f"{rule}; {which} has {samples:,} samples, so lower the sample rate or the sf")


class Transmitter(Pickled):
    """Builds the frames of one user.

    user: 0, 1, ...; the chirp rates are those of `Gateway(modem, users).modems[user]`.
    sample_rate: the bandwidth itself, for bare chips, or 1.25 to 4096 times as much, for shaped pulses.
    offset_hz: how far above the stream's centre the signal lies.
    code: "ldpc", which reaches further and lets more users collide, or "rs" for Reed-Solomon. By default it is "ldpc",
        unless `coding` is given or the modem allows no LDPC frame.
    code_rate: for "ldpc", 0.25 to 0.95 in hundredths, the share of the body that is data. By default, it is the lowest
        at which 32 bytes take no longer than with "rs".
    coding: for "rs", 0 to 4, about how many wrong symbols each codeword of the payload survives. By default 2.

    >>> Transmitter(Modem(), sample_rate=125e3).frame(b"payload").size
    3406
    """

    def __init__(
        self,
        modem: Modem,
        user: int = 0,
        sample_rate: float = 1e6,
        bandwidth: float = 125e3,
        offset_hz: float = 0,
        coding: int | None = None,
        code: str | None = None,
        code_rate: float | None = None,
    ) -> None:
        modem = checked_radio_modem(modem)
        user = checks.integer("user", user, 0, modem.max_users - 1, "the chirp rates allow no more")
        self.__sender = {"modem": modem, "user": user}  # under a name that no subclass has taken
        self._band = Band(sample_rate, bandwidth, offset_hz)
        self._framing, self._protection = _framing_and_protection(for_user(modem, user), code, coding, code_rate)
        overshoot = 1.0
        if sample_rate != bandwidth:  # at worst, the pulses of all chips add up in one sample
            taps_a_chip_apart = self._band.pulse.taps[:, ::2]
            overshoot = float(np.abs(taps_a_chip_apart).sum(axis=1).max())
        self._scale = np.float32(_FULL_SCALE * math.sqrt(modem.length / modem.tones) / overshoot)

    def _arguments(self) -> dict[str, Any]:
        is_ldpc = isinstance(self._framing, LdpcFraming)
        return {
            **self.__sender,
            **_band_arguments(self._band),
            "coding": None if is_ldpc else self._protection,
            "code": self._framing.code,
            "code_rate": self._protection / 100 if is_ldpc else None,
        }

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict) and "_framing" in state:  # release 0.1 stored its parts, on the user's own rates
            parts = dict(state)
            band = _band_arguments(parts.pop("_band"))
            state = {"modem": parts.pop("_framing").modem, **band, "coding": parts.pop("_coding")}, parts
        super().__setstate__(state)

    def air_time(self, size: int) -> float:
        """Seconds from the first chip to the last, for a payload of `size` bytes."""
        return self._seconds(Message(bytes(_checked_size(size))))

    def _seconds(self, message: Message) -> float:
        return self._framing.symbols_for(message, self._protection) * self._framing.modem.length / self._band.bandwidth

    def frame(
        self,
        payload: bytes | bytearray | memoryview | Bytes,
        sequence: int = 0,
        last: bool = True,
        *,
        file_check: int | None = None,
    ) -> Samples:
        """0 to 255 bytes -> 1-D complex64, below 1 in magnitude. `sequence` and `last` number the parts of a file.

        `file_check`, of 32 bits, travels beside the payload, and makes the frame as long as 4 more bytes would.
        `frames` sets all three for a whole file.
        Shaped frames start and end with 8 chips' time for the pulse's tails.
        """
        data = checks.octets("payload", payload).tobytes()
        band = self._band
        _checked_size(len(data))
        message = Message(
            data,
            checks.integer("sequence", sequence, 0, MAX_SEQUENCE),
            checks.flag("last", last),
            None if file_check is None else checks.integer("file_check", file_check, 0, 2**32 - 1),
        )
        check_frame_fits(self._seconds(message), band.sample_rate, "this one")
        chips = self._framing.chips_for(message, self._protection).reshape(-1) * self._scale
        if band.sample_rate == band.bandwidth:
            return chips
        tail_samples = band.pulse.half_span_samples
        shaped = band.pulse.shape(chips, tail_samples, 1.0, 2 * (chips.size + tail_samples))
        samples = Resampler(band.working_rate, band.sample_rate).convert(shaped, last=True)
        return Mixer(band.offset_hz / band.sample_rate).shift(samples)

    def frames(
        self, file: bytes | bytearray | memoryview | Bytes | BinaryIO, frame_bytes: int = MAX_BYTES
    ) -> Iterator[Samples]:
        """Cut bytes, or an open binary file, into numbered frames with file checks, as `mcrim tx` does.

        `mcrim rx --output` joins them again. Each but the last has a payload of `frame_bytes`.

        >>> len(list(Transmitter(Modem()).frames(bytes(600))))
        3
        """
        frame_bytes = checks.integer("frame_bytes", frame_bytes, 1, MAX_BYTES)
        if isinstance(file, io.TextIOBase):
            raise TypeError("file must be opened for bytes, with mode 'rb'")
        source: Any = file if hasattr(file, "read") else io.BytesIO(checks.octets("file", file).data)
        return self._frames_of(source, frame_bytes)

    def _frames_of(self, source: BinaryIO, frame_bytes: int) -> Iterator[Samples]:
        check = FileCheck()
        payload = source.read(frame_bytes)
        for sequence in itertools.count():
            following = source.read(frame_bytes)
            yield self.frame(payload, sequence, last=not following, file_check=check.after(payload))
            if not following:
                return
            payload = following
