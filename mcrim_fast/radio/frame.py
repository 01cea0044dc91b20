"""The frame, as docs/frame.md specifies it: lead-in, header and body."""

import binascii
import functools
import hashlib
import struct
import warnings
from typing import Any, NamedTuple

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.acquisition import DELIMITER
from mcrim_fast.kernels.sync.preambles import REPEATS
from mcrim_fast.modem import Modem, checked_modem, core_of
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.coding import Block
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Floats, Indices, Samples

VERSION = 2  # the latest
_CHECK_BYTES = {1: 0, 2: 4}  # of the file check, by version
PREAMBLE = REPEATS
SYNC = 2
LEAD_IN = PREAMBLE + SYNC + DELIMITER
MAX_BYTES = 255
MAX_CODING = 4
MAX_SEQUENCE = 2**32 - 1
_LOWEST_SF = 5
_HEADER_RESERVE = 4  # its CRC is short, so some parity is kept for checking
MAX_CRC_TRIES = 42  # for one frame's body. Each wrong word passes with probability 2**-32, so all with under 1e-8
_THRIFTY_RESERVE = 4  # once half of those are spent, the rest are for words that more of the parity vouches for


def checked_radio_modem(modem: object) -> Modem:
    modem = checked_modem(modem)
    checks.integer("sf", modem.sf, _LOWEST_SF, 15, "shorter preambles cannot be told from noise")
    if modem.truncate:
        raise ValueError("frames need whole chirps; got a modem with truncate=True")
    return modem


class Header(NamedTuple):
    length: int
    coding: int
    sequence: int
    last: bool
    version: int = 1

    @property
    def content_size(self) -> int:
        """Of the body's *content*: the payload, then any file check."""
        return self.length + _CHECK_BYTES[self.version]

    def packed(self) -> bytes:
        return struct.pack(">BBI", self.version << 4 | self.coding << 1 | self.last, self.length, self.sequence)


class FileCheck:
    """What ties the frames of one file together: a digest of its payloads so far."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()

    def after(self, payload: bytes) -> int:
        self._digest.update(payload)
        return int.from_bytes(self._digest.digest()[: _CHECK_BYTES[VERSION]])


def content_of(payload: bytes, file_check: int | None) -> bytes:
    return payload if file_check is None else payload + file_check.to_bytes(_CHECK_BYTES[VERSION])


def parts_of(header: Header, content: bytes) -> tuple[bytes, int | None]:
    """The payload and the file check."""
    return content[: header.length], int.from_bytes(content[header.length :]) if header.version > 1 else None


def _with_crc16(fields: bytes) -> bytes:
    return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2)


def _with_crc32(header: Header, content: bytes) -> bytes:
    return content + binascii.crc32(header.packed() + content).to_bytes(4)


class Framing:
    """One user's frames. Chips come as (symbols, N), each symbol of unit energy."""

    def __init__(self, modem: Modem) -> None:
        self.modem = modem
        self._blocks = functools.lru_cache(64)(functools.partial(Block, modem))
        self._header = self._blocks(8, MAX_CODING)
        self.body_start = LEAD_IN + self._header.symbols

    def __reduce__(self) -> tuple[Any, ...]:
        return Framing, (self.modem,)

    @functools.cached_property
    def lead_in(self) -> Samples:
        single = Modem(self.modem.sf, 1, 1, self.modem.first_rate, length=self.modem.length)
        eighth = 2**single.sf // 8
        bins = [0] * PREAMBLE + [2 * eighth, 5 * eighth] + [0] * DELIMITER
        chips = single.synthesize(bins).reshape(LEAD_IN, -1)
        chips[-DELIMITER:] = chips[-DELIMITER:].conj()
        return chips

    @functools.cached_property
    def sender(self) -> frame_iteration.Sender:
        return pinned(frame_iteration.Sender(self.lead_in, core_of(self.modem).tones))

    def _body(self, header: Header) -> Block:
        return self._blocks(header.content_size + 4, header.coding)

    def symbols(self, header: Header) -> int:
        return self.body_start + self._body(header).symbols

    def header_indices(self, header: Header) -> Indices:
        return self._header.encode(_with_crc16(header.packed()))

    def body_indices(self, header: Header, content: bytes) -> Indices:
        return self._body(header).encode(_with_crc32(header, content))

    def chips(self, header: Header, content: bytes) -> Samples:
        return frame_iteration.chips_of(self.sender, self.header_indices(header), self.body_indices(header, content))

    def read_header(
        self, indices: Indices, reliabilities: Floats, rivals: ListCandidates | None = None
    ) -> Header | None:
        for guess in self._header.guesses(indices, reliabilities, _HEADER_RESERVE, rivals):
            if guess == _with_crc16(guess[:6]):
                flags, length, sequence = struct.unpack(">BBI", guess[:6])
                version = flags >> 4
                coding = flags >> 1 & 7
                if version in _CHECK_BYTES and coding <= MAX_CODING:
                    return Header(length, coding, sequence, bool(flags & 1), version)
                message = f"a frame has format version {version} and coding {coding}; this release cannot read it"
                warnings.warn(message, stacklevel=1)
                break
        return None

    def is_hopeful(self, header: Header | None, reliabilities: Floats) -> bool:
        """Whether a list could read this header's body; or, without one, the header."""
        return (self._header if header is None else self._body(header)).is_hopeful(reliabilities)

    def read_body(
        self,
        header: Header,
        indices: Indices,
        reliabilities: Floats,
        tried: set[bytes],
        rivals: ListCandidates | None = None,
    ) -> bytes | None:
        """The content, if its CRC holds. `tried` keeps the words of this frame that failed it."""
        reserve = _THRIFTY_RESERVE if 2 * len(tried) > MAX_CRC_TRIES else 0
        for guess in self._body(header).guesses(indices, reliabilities, reserve, rivals):
            if len(tried) == MAX_CRC_TRIES:
                break
            if guess == _with_crc32(header, guess[:-4]):
                return guess[:-4]
            tried.add(guess)
        return None

    def damaged_body(self, header: Header, indices: Indices) -> bytes:
        return self._body(header).uncorrected(indices)[: header.length]
