"""The header and the body of the Reed-Solomon frame, as docs/frame.md specifies them. Its protection is its coding."""

import binascii
import functools
import struct
import warnings
from typing import NamedTuple

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.modem import Modem
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.coding import Block
from mcrim_fast.radio.frame import CRC_BYTES, FILE_CHECK_BYTES, CrcTries, Framing, Message, with_crc32
from mcrim_fast.support.arrays import Floats, Indices

DEFAULT_CODING = 2
MAX_CODING = 4
_PLAIN_VERSION = 1
_FILE_CHECK_VERSION = 2
_HEADER_FIELDS = struct.Struct(">BBI")  # flags, length and sequence
_HEADER_BYTES = _HEADER_FIELDS.size + 2  # with its CRC-16


class Header(NamedTuple):
    length: int
    coding: int
    sequence: int
    last: bool
    version: int = _PLAIN_VERSION

    @classmethod
    def of(cls, message: Message, coding: int) -> "Header":
        version = _PLAIN_VERSION if message.file_check is None else _FILE_CHECK_VERSION
        return cls(len(message.payload), coding, message.sequence or 0, message.last, version)

    @property
    def has_file_check(self) -> bool:
        return self.version == _FILE_CHECK_VERSION

    def packed(self) -> bytes:
        flags = (self.version << 4) | (self.coding << 1) | self.last
        return _HEADER_FIELDS.pack(flags, self.length, self.sequence)


def _unpacked(fields: bytes) -> Header | None:
    """Return the header that these fields stand for; or None, with a warning, if it is of a later release."""
    flags, length, sequence = _HEADER_FIELDS.unpack(fields)
    version = flags >> 4
    coding = (flags >> 1) & 7
    if version in (_PLAIN_VERSION, _FILE_CHECK_VERSION) and coding <= MAX_CODING:
        return Header(length, coding, sequence, bool(flags & 1), version)
    warnings.warn(
        f"a frame has format version {version} and coding {coding}; this release cannot read it", stacklevel=1
    )
    return None


def _with_crc16(fields: bytes) -> bytes:
    return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2)


class RsFraming(Framing):
    code = "rs"
    sync_word_eighths = (2, 5)

    def __init__(self, modem: Modem) -> None:
        super().__init__(modem)
        self._blocks = functools.lru_cache(64)(functools.partial(Block, modem))
        self._header = self._blocks(_HEADER_BYTES, MAX_CODING)
        self.body_start = LEAD_IN_SYMBOLS + self._header.symbols

    def _body(self, header: Header) -> Block:
        return self._blocks(header.length + header.has_file_check * FILE_CHECK_BYTES + CRC_BYTES, header.coding)

    def symbols(self, header: Header) -> int:
        return self.body_start + self._body(header).symbols

    def symbols_for(self, message: Message, protection: int) -> int:
        return self.symbols(Header.of(message, protection))

    def header_indices(self, header: Header) -> Indices:
        return self._header.encode(_with_crc16(header.packed()))

    def body_indices(self, header: Header, message: Message) -> Indices:
        return self._body(header).encode(with_crc32(header.packed(), message.content))

    def indices_for(self, message: Message, protection: int) -> Indices:
        header = Header.of(message, protection)
        return np.concatenate([self.header_indices(header), self.body_indices(header, message)])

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
        self, header: Header, indices: Indices, llrs: Floats, tries: CrcTries, candidates: ListCandidates | None = None
    ) -> Message | None:
        """Return the message, if its CRC holds."""
        for guess in self._body(header).guesses(indices, llrs, candidates=candidates):
            if tries.passes(header.packed(), guess):
                return Message.of_content(guess[:-CRC_BYTES], header.sequence, header.last, header.has_file_check)
            if tries.are_used_up:
                break
        return None

    def damaged_payload(self, header: Header, indices: Indices) -> bytes:
        return self._body(header).uncorrected(indices)[: header.length]
