"""The lead-in and the Reed-Solomon frame of docs/frame.md. The decoder erases as many symbols as the parity allows."""

import binascii
import functools
import math
import operator
import struct
from collections.abc import Iterable

import numpy as np

from mcrim_fast.reference.modem import Array, Modem

PREAMBLE_SYMBOLS = 8
DELIMITER_SYMBOLS = 3
LEAD_IN_SYMBOLS = 13
SYNC_WORD_EIGHTHS = {"rs": (2, 5), "ldpc": (6, 3)}

_POWERS = [1]  # of 2 in GF(256), with the field polynomial 0x11D
while len(_POWERS) < 255:
    _POWERS.append(_POWERS[-1] << 1 if _POWERS[-1] < 128 else (_POWERS[-1] << 1) ^ 0x11D)


def _times(a: int, b: int) -> int:
    return _POWERS[(_POWERS.index(a) + _POWERS.index(b)) % 255] if a and b else 0


def _sum(terms: Iterable[int]) -> int:
    return functools.reduce(operator.xor, terms, 0)


def _fill_erasures(word: list[int], erased: list[int]) -> list[int]:
    """Return the word with those values in its erased places that make it vanish at 2⁰, 2¹ and so on."""
    word = [0 if place in erased else byte for place, byte in enumerate(word)]
    rows = []
    for root in range(len(erased)):
        factors = [_POWERS[root * degree % 255] for degree in reversed(range(len(word)))]
        rows.append([*(factors[place] for place in erased), _sum(map(_times, factors, word))])
    for i in range(len(rows)):  # Gauss-Jordan; a Vandermonde matrix needs no pivoting
        inverse = _POWERS[-_POWERS.index(rows[i][i]) % 255]
        pivot = [_times(inverse, value) for value in rows[i]]
        rows = [[value ^ _times(row[i], other) for value, other in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    for place, row in zip(erased, rows, strict=True):
        word[place] = row[-1]
    return word


def whitening_bits(count: int) -> list[int]:
    bits = [1] * 9
    while len(bits) < count:
        bits.append(bits[-9] ^ bits[-4])
    return bits


class Block:
    """`size` bytes with their Reed-Solomon parity, whitened, in whole symbols."""

    def __init__(self, modem: Modem, size: int, coding: int) -> None:
        self.modem = modem
        self.size = size
        self.codewords = math.ceil(size / 128)
        self.parity_bytes = min(2 * coding * math.ceil(modem.bits_per_symbol / 8), 126)
        self.coded_bytes = size + self.codewords * self.parity_bytes
        self.symbols = math.ceil(8 * self.coded_bytes / modem.bits_per_symbol)
        self.whitening = whitening_bits(self.symbols * modem.bits_per_symbol)

    def _filled(self, block: Array, doubts: Array) -> Array:
        """Return the block with the most doubtful bytes of each codeword worked out from the others."""
        block = block.copy()
        for first in range(self.codewords):
            places = slice(first, None, self.codewords)
            erased = np.argsort(-doubts[places], kind="stable")[: self.parity_bytes]
            block[places] = _fill_erasures(block[places].tolist(), erased.tolist())
        return block

    def encode(self, message: bytes) -> Array:
        unfilled = np.frombuffer(message.ljust(self.coded_bytes, b"\0"), np.uint8)
        is_parity = np.arange(self.coded_bytes) >= self.size
        block = self._filled(unfilled, is_parity.astype(int))
        return self.modem.encode(np.unpackbits(block, count=len(self.whitening)) ^ self.whitening)

    def decode(self, indices: Array, llrs: Array) -> bytes:
        bits = (self.modem.decode(indices) ^ self.whitening)[: 8 * self.coded_bytes]
        bit_llrs = np.repeat(llrs, self.modem.bits_per_symbol)[: bits.size]
        doubts = -bit_llrs.reshape(-1, 8).min(axis=1)
        return bytes(self._filled(np.packbits(bits), doubts)[: self.size])


def lead_in(modem: Modem, code: str = "rs") -> Array:
    """Return its (symbols, N) chips."""
    preamble = [modem.tone(0)] * PREAMBLE_SYMBOLS
    sync_word = [modem.tone(eighths * modem.bins // 8) for eighths in SYNC_WORD_EIGHTHS[code]]
    delimiter = [modem.tone(0).conj()] * DELIMITER_SYMBOLS
    return np.asarray(np.array(preamble + sync_word + delimiter) / math.sqrt(modem.length))


def header_block(modem: Modem) -> Block:
    return Block(modem, 8, 4)


def is_header(header: bytes) -> bool:
    return binascii.crc_hqx(header[:6], 0xFFFF).to_bytes(2) == header[6:]


def body_block(modem: Modem, header: bytes) -> Block:
    flags, length = struct.unpack("BB", header[:2])
    file_check_bytes = 4 if flags >> 4 == 2 else 0
    return Block(modem, length + file_check_bytes + 4, (flags >> 1) & 7)


def payload_of(header: bytes, body: bytes) -> bytes | None:
    """Return the payload, if the body's CRC holds."""
    is_intact = binascii.crc32(header[:6] + body[:-4]).to_bytes(4) == body[-4:]
    return body[: header[1]] if is_intact else None
