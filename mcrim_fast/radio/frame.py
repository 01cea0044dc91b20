"""The frame, as docs/frame.md specifies it: lead-in, header and body."""

import binascii
import functools
import hashlib
import struct
import warnings
from typing import Any, NamedTuple

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.modem import Modem, checked_modem, core_of
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.coding import Block
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Floats, Indices, Samples

VERSION = 2  # the latest
_CHECK_BYTES = {1: 0, 2: 4}  # of the file check, by version
MAX_BYTES = 255
MAX_CODING = 4
MAX_SEQUENCE = 2**32 - 1
_MIN_SF = 5
_HEADER_FIELDS = struct.Struct(">BBI")  # flags, length and sequence
_HEADER_BYTES = _HEADER_FIELDS.size + 2  # with its CRC-16
_BODY_CRC_BYTES = 4


def checked_radio_modem(modem: object) -> Modem:
    modem = checked_modem(modem)
    checks.integer("sf", modem.sf, _MIN_SF, 15, "shorter preambles cannot be told from noise")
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
        """The bytes of the body's *content*, which is the payload and then any file check."""
        return self.length + _CHECK_BYTES[self.version]

    def packed(self) -> bytes:
        flags = (self.version << 4) | (self.coding << 1) | self.last
        return _HEADER_FIELDS.pack(flags, self.length, self.sequence)


def _unpacked(fields: bytes) -> Header | None:
    """Return the header that these fields stand for; or None, with a warning, if it is of a later release."""
    flags, length, sequence = _HEADER_FIELDS.unpack(fields)
    version = flags >> 4
    coding = (flags >> 1) & 7
    if version in _CHECK_BYTES and coding <= MAX_CODING:
        return Header(length, coding, sequence, bool(flags & 1), version)
    warnings.warn(
        f"a frame has format version {version} and coding {coding}; this release cannot read it", stacklevel=1
    )
    return None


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
    """Return the payload and the file check."""
    file_check = int.from_bytes(content[header.length :]) if header.version > 1 else None
    return content[: header.length], file_check


def _with_crc16(fields: bytes) -> bytes:
    return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2)


def _with_crc32(header: Header, content: bytes) -> bytes:
    return content + binascii.crc32(header.packed() + content).to_bytes(_BODY_CRC_BYTES)


class Framing:
    """One user's frames. Chips come as (symbols, N), each symbol of unit energy."""

    def __init__(self, modem: Modem) -> None:
        self.modem = modem
        self._blocks = functools.lru_cache(64)(functools.partial(Block, modem))
        self._header = self._blocks(_HEADER_BYTES, MAX_CODING)
        self.body_start = LEAD_IN_SYMBOLS + self._header.symbols

    def __reduce__(self) -> tuple[Any, ...]:
        return Framing, (self.modem,)

    @functools.cached_property
    def lead_in(self) -> Samples:
        single = Modem(self.modem.sf, 1, 1, self.modem.first_rate, length=self.modem.length)
        eighth = 2**single.sf // 8
        bins = [0] * PREAMBLE_SYMBOLS + [2 * eighth, 5 * eighth] + [0] * DELIMITER_SYMBOLS
        chips = single.synthesize(bins).reshape(LEAD_IN_SYMBOLS, -1)
        chips[-DELIMITER_SYMBOLS:] = chips[-DELIMITER_SYMBOLS:].conj()
        return chips

    @functools.cached_property
    def sender(self) -> frame_iteration.Sender:
        return pinned(frame_iteration.Sender(self.lead_in, core_of(self.modem).tones))

    def _body(self, header: Header) -> Block:
        return self._blocks(header.content_size + _BODY_CRC_BYTES, header.coding)

    def symbols(self, header: Header) -> int:
        return self.body_start + self._body(header).symbols

    def header_indices(self, header: Header) -> Indices:
        return self._header.encode(_with_crc16(header.packed()))

    def body_indices(self, header: Header, content: bytes) -> Indices:
        return self._body(header).encode(_with_crc32(header, content))

    def chips(self, header: Header, content: bytes) -> Samples:
        return frame_iteration.chips_of(self.sender, self.header_indices(header), self.body_indices(header, content))

    def read_header(self, indices: Indices, llrs: Floats, candidates: ListCandidates | None = None) -> Header | None:
        """Return the header, if its CRC holds."""
        for guess in self._header.guesses(indices, llrs, thresholds.HEADER_RESERVE_BYTES, candidates):
            fields = guess[: _HEADER_FIELDS.size]
            if guess == _with_crc16(fields):
                return _unpacked(fields)
        return None

    def is_worth_a_list(self, header: Header | None, llrs: Floats) -> bool:
        """Return whether list decoding could mend this header's body; or, without a header, the header."""
        block = self._header if header is None else self._body(header)
        return block.is_worth_a_list(llrs)

    def read_body(
        self,
        header: Header,
        indices: Indices,
        llrs: Floats,
        failed_words: set[bytes],
        candidates: ListCandidates | None = None,
    ) -> bytes | None:
        """Return the content, if its CRC holds. `failed_words` keeps the guesses at this frame that failed it."""
        for guess in self._body(header).guesses(indices, llrs, candidates=candidates):
            if len(failed_words) == thresholds.MAX_CRC_TRIES:
                break
            content = guess[:-_BODY_CRC_BYTES]
            if guess == _with_crc32(header, content):
                return content
            failed_words.add(guess)
        return None

    def damaged_body(self, header: Header, indices: Indices) -> bytes:
        return self._body(header).uncorrected(indices)[: header.length]
