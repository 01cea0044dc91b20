"""What the frames of docs/frame.md have in common, whatever their code: their lead-in, and what they carry."""

import binascii
import functools
import hashlib
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.modem import Modem, checked_modem, core_of
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Indices, Samples

MAX_BYTES = 255
MAX_SEQUENCE = 2**32 - 1
FILE_CHECK_BYTES = 4
CRC_BYTES = 4  # of the body
_MIN_SF = 5


def checked_radio_modem(modem: object) -> Modem:
    modem = checked_modem(modem)
    checks.integer("sf", modem.sf, _MIN_SF, 15, "shorter preambles cannot be told from noise")
    if modem.truncate:
        raise ValueError("frames need whole chirps; got a modem with truncate=True")
    return modem


class Message(NamedTuple):
    """What one frame carries. Of a frame that was lost, it holds as much as can be told."""

    payload: bytes = b""
    sequence: int | None = None
    last: bool = False
    file_check: int | None = None

    @property
    def content(self) -> bytes:
        """The payload, and then any file check."""
        if self.file_check is None:
            return self.payload
        return self.payload + self.file_check.to_bytes(FILE_CHECK_BYTES)

    @classmethod
    def of_content(cls, content: bytes, sequence: int, last: bool, has_file_check: bool) -> "Message":
        if not has_file_check:
            return cls(content, sequence, last)
        return cls(content[:-FILE_CHECK_BYTES], sequence, last, int.from_bytes(content[-FILE_CHECK_BYTES:]))


class FileCheck:
    """What ties the frames of one file together: a digest of its payloads so far."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()

    def after(self, payload: bytes) -> int:
        self._digest.update(payload)
        return int.from_bytes(self._digest.digest()[:FILE_CHECK_BYTES])


@functools.cache
def whitening(size: int) -> Bytes:
    bits = [1] * 9
    while len(bits) < 2**9 - 1:
        bits.append(bits[-9] ^ bits[-4])
    return np.packbits(np.resize(bits, 8 * size))


def with_crc32(header: bytes, body: bytes) -> bytes:
    return body + binascii.crc32(header + body).to_bytes(CRC_BYTES)


class CrcTries:
    """One frame's tries at its CRC-32. Each wrong body could pass, so there are only so many."""

    def __init__(self) -> None:
        self._failed: set[bytes] = set()

    @property
    def are_used_up(self) -> bool:
        return len(self._failed) == thresholds.MAX_CRC_TRIES

    def passes(self, header: bytes, body: bytes) -> bool:
        """Return whether a body ends with the right CRC."""
        if self.are_used_up:
            return False
        if body == with_crc32(header, body[:-CRC_BYTES]):
            return True
        self._failed.add(header + body)
        return False


class Framing:
    """One user's frames in one code. Chips come as (symbols, N), each symbol of unit energy.

    A frame's `protection` is the number in its header that says how much parity it has.
    """

    code: ClassVar[str]
    sync_word_eighths: ClassVar[tuple[int, int]]  # of 2^sf: the bins that tell this code's frames from others
    body_start: int  # in symbols

    def __init__(self, modem: Modem) -> None:
        self.modem = modem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.modem,)

    @functools.cached_property
    def lead_in(self) -> Samples:
        single = Modem(self.modem.sf, 1, 1, self.modem.first_rate, length=self.modem.length)
        sync_word = [eighths * 2**single.sf // 8 for eighths in self.sync_word_eighths]
        bins = [0] * PREAMBLE_SYMBOLS + sync_word + [0] * DELIMITER_SYMBOLS
        chips = single.synthesize(bins).reshape(LEAD_IN_SYMBOLS, -1)
        chips[-DELIMITER_SYMBOLS:] = chips[-DELIMITER_SYMBOLS:].conj()
        return chips

    @functools.cached_property
    def sender(self) -> frame_iteration.Sender:
        return pinned(frame_iteration.Sender(self.lead_in, core_of(self.modem).tones))

    def symbols_for(self, message: Message, protection: int) -> int:
        """Return the length of the whole frame."""
        raise NotImplementedError

    def indices_for(self, message: Message, protection: int) -> Indices:
        """Return the symbols of the header and the body."""
        raise NotImplementedError

    def chips_for(self, message: Message, protection: int) -> Samples:
        indices = self.indices_for(message, protection)
        return frame_iteration.chips_of(self.sender, indices, indices[:0])
