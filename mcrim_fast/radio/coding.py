"""A block of a Reed-Solomon frame: message bytes, parity and whitening, as whole symbols."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.fec import list_decoding, reed_solomon
from mcrim_fast.kernels.fec.blocks import Code, decode, encode
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.frame import whitening
from mcrim_fast.support.arrays import Bytes, Floats, Indices

# In one codeword, as docs/frame.md fixes them.
_MAX_MESSAGE_BYTES = 128
_MAX_PARITY_BYTES = 126


def _erasure_sets(by_doubt: list[int], count: int) -> Iterator[list[int]]:
    """Yield the least sure symbols; then those with one swapped for a surer one, whose truth may be no candidate."""
    yield by_doubt[:count]
    swappable = range(max(count - thresholds.SWAPPED_ERASURES, 0), count)
    for surer, spared in itertools.product(by_doubt[count:], reversed(swappable)):
        yield [*by_doubt[:spared], *by_doubt[spared + 1 : count], surer]


class Block:
    """Carries `size` bytes, with enough parity in each codeword for `coding` wrong symbols."""

    def __init__(self, modem: Modem, size: int, coding: int) -> None:
        self._message_bytes = size
        self._symbol_bits = modem.bits_per_symbol
        self._core = core_of(modem)
        self._codewords = math.ceil(size / _MAX_MESSAGE_BYTES)
        self._parity_bytes = min(2 * coding * math.ceil(self._symbol_bits / 8), _MAX_PARITY_BYTES)  # of each codeword
        self._coded_bytes = size + self._codewords * self._parity_bytes
        self.symbols = math.ceil(8 * self._coded_bytes / self._symbol_bits)
        self._padded_bytes = math.ceil(self.symbols * self._symbol_bits / 8)
        self._none_erased = np.zeros(self._coded_bytes, np.uint8)
        mapping = self._core.mapping
        assert isinstance(mapping, Combinations)
        mask = whitening(self._padded_bytes)
        code = Code(mask, self._coded_bytes, self._codewords, self._parity_bytes, mapping.binomials)
        self._code = pinned(code)

    def encode(self, message: bytes) -> Indices:
        indices = np.empty((self.symbols, self._core.mapping.tones), np.int64)
        encode(np.frombuffer(message, np.uint8), self._code, indices)
        return indices

    def uncorrected(self, indices: Indices) -> bytes:
        return self._received_bytes(indices)[: self._message_bytes].tobytes()

    def guesses(
        self, indices: Indices, llrs: Floats, reserve_bytes: int = 0, candidates: ListCandidates | None = None
    ) -> Iterator[bytes]:
        """Yield messages that fit the parity, for the caller's CRC to pick from. The reserve is never erased.

        First come those that erasing more and more of the least sure symbols gives, and then those of list decoding.
        """
        yield from self._corrected(indices, self._none_erased)
        by_doubt = llrs.argsort().tolist()
        for count in range(1, len(by_doubt)):
            erased = self._erasure_flags(by_doubt[:count], reserve_bytes)
            if erased is None:
                break
            yield from self._corrected(indices, erased)
        if candidates is not None:
            yield from self._listed(indices, by_doubt, max(reserve_bytes, thresholds.LIST_RESERVE_BYTES), candidates)

    def is_worth_a_list(self, llrs: Floats) -> bool:
        """Return whether so few symbols seem wrong that list decoding could mend them."""
        expected_errors = expit(-llrs).sum()
        erasable_symbols = self._codewords * self._parity_bytes * 8 / self._symbol_bits
        return bool(expected_errors < erasable_symbols + thresholds.LIST_GAIN_SYMBOLS)

    def _erasure_flags(self, symbols: Sequence[int], reserve_bytes: int) -> Bytes | None:
        """Return flags on the bytes of these symbols; or None, if a codeword cannot spare as many."""
        erased = np.zeros(self._coded_bytes, np.uint8)
        for symbol in symbols:
            first_byte = symbol * self._symbol_bits // 8
            stop_byte = math.ceil((symbol + 1) * self._symbol_bits / 8)
            erased[first_byte:stop_byte] = 1
        max_erased = max(np.count_nonzero(erased[word :: self._codewords]) for word in range(self._codewords))
        return erased if max_erased <= max(self._parity_bytes - reserve_bytes, 0) else None

    def _erasable_count(self, by_doubt: list[int], reserve_bytes: int) -> int:
        for count in range(len(by_doubt)):
            if self._erasure_flags(by_doubt[: count + 1], reserve_bytes) is None:
                return count
        return 0

    def _corrected(self, indices: Indices, erased: Bytes) -> list[bytes]:
        """Return the message, if the parity gives one."""
        block = np.empty(self._padded_bytes, np.uint8)
        return [block[: self._message_bytes].tobytes()] if decode(indices, erased, self._code, block) else []

    def _listed(
        self, indices: Indices, by_doubt: list[int], reserve_bytes: int, candidates: ListCandidates
    ) -> Iterator[bytes]:
        """Erase a few symbols, and try the likeliest combinations of the others' candidates against the parity left.

        The code is linear. So each change of a symbol has a syndrome, and those of a combination must add up, by XOR,
        to the syndrome of the block as received.
        """
        symbols, tones = indices.shape
        changes = candidates.indices.reshape(-1, tones)
        changed_bits = self._core.bits_of(changes).reshape(symbols, -1, self._symbol_bits)
        flips = changed_bits ^ self._core.bits_of(indices)[:, None]
        by_cost = np.argsort(candidates.costs, axis=None)
        symbol_of = np.arange(symbols).repeat(candidates.costs.shape[1])
        received_bits = np.unpackbits(self._received_bytes(indices))
        erasure_sets = _erasure_sets(by_doubt, self._erasable_count(by_doubt, reserve_bytes))
        for erased_symbols in itertools.islice(erasure_sets, thresholds.LIST_ERASURE_SETS):
            erased = self._erasure_flags(erased_symbols, reserve_bytes)
            if erased is None:
                continue
            bit_syndromes = np.zeros(symbols * self._symbol_bits, np.uint64)
            reed_solomon.check_bits(erased, self._codewords, self._parity_bytes, bit_syndromes)
            syndromes = np.bitwise_xor.reduce(flips * bit_syndromes.reshape(symbols, 1, -1), axis=2).ravel()
            wanted = np.bitwise_xor.reduce(received_bits * bit_syndromes[: received_bits.size])
            is_kept = (symbol_of[by_cost, None] != erased_symbols).all(axis=1)
            tried = by_cost[is_kept]
            costs = candidates.costs.ravel()[tried]
            found = np.full((thresholds.MAX_LIST_FINDS, list_decoding.MAX_CHANGES), -1)
            count = list_decoding.search(
                costs, symbol_of[tried], syndromes[tried], wanted, thresholds.LIST_TRIES, found
            )
            for row in found[:count]:
                picked = tried[row[row >= 0]]
                changed = indices.copy()
                changed[symbol_of[picked]] = changes[picked]
                yield from self._corrected(changed, erased)

    def _received_bytes(self, indices: Indices) -> Bytes:
        block = np.empty(self._padded_bytes, np.uint8)
        decode(indices, block[:0], self._code, block)
        return block[: self._coded_bytes]
