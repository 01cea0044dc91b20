"""The header and the body of the LDPC frame, as docs/frame.md specifies them.

Its protection is its code rate in percent. Each tone is one *letter*: a value within that tone's own *section* of the
indices.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.demod.letters import Alphabet
from mcrim_fast.kernels.fec import header_code
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.radio.frame import (
    CRC_BYTES,
    FILE_CHECK_BYTES,
    MAX_BYTES,
    MAX_SEQUENCE,
    CrcTries,
    Framing,
    Message,
    with_crc32,
)
from mcrim_fast.radio.ldpc_code import MAX_LETTER_BITS, LdpcCode, ldpc_code
from mcrim_fast.radio.rs_frame import DEFAULT_CODING, RsFraming
from mcrim_fast.support.arrays import Floats, Indices

VERSION = 3
RATES_PERCENT = range(25, 96)
_SIZES = MAX_BYTES + FILE_CHECK_BYTES + 1
_SEQUENCE_BYTES = (0, 1, 2, 4)  # beside the low bits, which share the body's first byte with the two flags
_LOW_SEQUENCES = 64
_LAST_FLAG = 0x80
_FILE_CHECK_FLAG = 0x40
_HEADER_NUMBERS = _SIZES * len(RATES_PERCENT) * len(_SEQUENCE_BYTES)
_MIN_HEADER_BITS = 48
_MIN_PARITY_BITS = 16
_USUAL_BYTES = 32  # the default code rate is chosen for such a payload


class Header(NamedTuple):
    size: int  # of the content
    rate_percent: int
    sequence_bytes: int

    @classmethod
    def of(cls, message: Message, rate_percent: int) -> "Header":
        high_sequence = (message.sequence or 0) // _LOW_SEQUENCES
        sequence_bytes = next(count for count in _SEQUENCE_BYTES if high_sequence < 256**count)
        return cls(len(message.content), rate_percent, sequence_bytes)

    @classmethod
    def of_number(cls, number: int) -> "Header":
        rest, size = divmod(number, _SIZES)
        sequence_class, rate = divmod(rest, len(RATES_PERCENT))
        return cls(size, RATES_PERCENT[rate], _SEQUENCE_BYTES[sequence_class])

    @property
    def number(self) -> int:
        rest = RATES_PERCENT.index(self.rate_percent) + len(RATES_PERCENT) * _SEQUENCE_BYTES.index(self.sequence_bytes)
        return self.size + _SIZES * rest

    @property
    def body_bytes(self) -> int:
        return 1 + self.sequence_bytes + self.size + CRC_BYTES

    def packed(self) -> bytes:
        """Return what the body's CRC covers of it."""
        return bytes([VERSION]) + self.number.to_bytes(3)


def _body_of(header: Header, message: Message) -> bytes:
    high_sequence, low_sequence = divmod(message.sequence or 0, _LOW_SEQUENCES)
    flags = _LAST_FLAG * message.last + _FILE_CHECK_FLAG * (message.file_check is not None)
    start = bytes([flags + low_sequence]) + high_sequence.to_bytes(header.sequence_bytes)
    return with_crc32(header.packed(), start + message.content)


def _message_of(header: Header, body: bytes) -> Message | None:
    """Return the message in a body; or None, if no sender may send such a one."""
    content_start = 1 + header.sequence_bytes
    sequence = int.from_bytes(body[1:content_start]) * _LOW_SEQUENCES + body[0] % _LOW_SEQUENCES
    content = body[content_start:-CRC_BYTES]
    message = Message.of_content(content, sequence, bool(body[0] & _LAST_FLAG), bool(body[0] & _FILE_CHECK_FLAG))
    is_valid = len(message.payload) <= MAX_BYTES and sequence <= MAX_SEQUENCE
    return message if is_valid and Header.of(message, header.rate_percent) == header else None


def has_room_for_letters(modem: Modem) -> bool:
    return core_of(modem).mapping.count >= 2 * modem.tones


class LdpcFraming(Framing):
    code = "ldpc"
    sync_word_eighths = (6, 3)

    def __init__(self, modem: Modem) -> None:
        super().__init__(modem)
        indices = core_of(modem).mapping.count
        if not has_room_for_letters(modem):
            raise ValueError(
                f"code 'ldpc' needs two indices for each tone, so at most {indices // 2} tones; got {modem.tones}"
            )
        section = indices // modem.tones
        self.letter_bits = min(section.bit_length() - 1, MAX_LETTER_BITS)
        self._section_starts = section * np.arange(modem.tones)
        self._symbol_bits = modem.tones * self.letter_bits
        self.header_symbols = math.ceil(_MIN_HEADER_BITS / self._symbol_bits)
        self.body_start = LEAD_IN_SYMBOLS + self.header_symbols

    @functools.cached_property
    def alphabet(self) -> Alphabet:
        return pinned(Alphabet(core_of(self.modem).tones, self._section_starts, 2**self.letter_bits, self.modem.rates))

    def default_rate_percent(self) -> int:
        """Return the lowest rate at which a usual frame is no longer than the default Reed-Solomon one."""
        usual = Message(bytes(_USUAL_BYTES))
        max_symbols = RsFraming(self.modem).symbols_for(usual, DEFAULT_CODING)
        short_enough = (rate for rate in RATES_PERCENT if self.symbols_for(usual, rate) <= max_symbols)
        return next(short_enough, RATES_PERCENT[-1])

    def _body_symbols(self, header: Header) -> int:
        """A long sequence number takes the place of parity, so that it does not change the air time."""
        fewest_bits = 8 * header._replace(sequence_bytes=0).body_bytes
        most_bits = 8 * header._replace(sequence_bytes=_SEQUENCE_BYTES[-1]).body_bytes
        percent_bits = header.rate_percent * self._symbol_bits  # 100 times the data bits of a symbol
        nearest = (200 * fewest_bits + percent_bits) // (2 * percent_bits)
        min_letters = math.ceil(most_bits / self.letter_bits) + math.ceil(_MIN_PARITY_BITS / self.letter_bits)
        return max(nearest, math.ceil(min_letters / self.modem.tones))

    def symbols(self, header: Header) -> int:
        return self.body_start + self._body_symbols(header)

    def symbols_for(self, message: Message, protection: int) -> int:
        return self.symbols(Header.of(message, protection))

    def _code(self, header: Header) -> LdpcCode:
        return ldpc_code(self.letter_bits, header.body_bytes, self._body_symbols(header) * self.modem.tones)

    def header_letters(self, header: Header) -> Indices:
        letters = np.empty(self.header_symbols * self.modem.tones, np.int64)
        header_code.encode(header.number, self.letter_bits, letters)
        return letters

    def _indices_of(self, header: Header, word: Indices) -> Indices:
        letters = np.concatenate([self.header_letters(header), word])
        return letters.reshape(-1, self.modem.tones) + self._section_starts

    def indices_for(self, message: Message, protection: int) -> Indices:
        header = Header.of(message, protection)
        return self._indices_of(header, self._code(header).encode(_body_of(header, message)))

    def read_header(self, likelihoods: Floats) -> tuple[Header, float]:
        """Return the likeliest header, and its LLR. Likelihoods have a row for each letter."""
        number, llr = header_code.decode(likelihoods, self.letter_bits, _HEADER_NUMBERS)
        return Header.of_number(number), llr

    def read_body(self, header: Header, beliefs: Floats, tries: CrcTries) -> tuple[Message, Indices] | None:
        """Turn the letters' likelihoods into their beliefs. Return the message and all symbols, if the CRC holds."""
        code = self._code(header)
        word = code.decode(beliefs)
        if word is None:
            return None
        body = code.data_of(word)
        message = _message_of(header, body) if tries.passes(header.packed(), body) else None
        return None if message is None else (message, self._indices_of(header, word))

    def damaged_payload(self, header: Header, indices: Indices) -> bytes:
        body = self._code(header).data_of((indices - self._section_starts).ravel())
        has_file_check = header.size > MAX_BYTES or (header.size >= FILE_CHECK_BYTES and body[0] & _FILE_CHECK_FLAG)
        content = body[1 + header.sequence_bytes : -CRC_BYTES]
        return Message.of_content(content, 0, False, bool(has_file_check)).payload
