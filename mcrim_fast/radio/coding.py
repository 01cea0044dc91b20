"""A block of a frame: message bytes, Reed-Solomon parity and whitening, as whole symbols."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.fec import list_decoding, reed_solomon
from mcrim_fast.kernels.fec.blocks import Code, decode, encode
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.support.arrays import Bytes, Floats, Indices

_WORD_MESSAGE, _WORD_PARITY = 128, 126  # the most bytes of each kind in one codeword
_LIST_RESERVE = 2  # parity bytes that check each combination, so that one in 65,536 reaches the CRC
_LIST_REACH = 3  # wrong symbols that a list may mend, beyond those that can be erased
_ERASURE_SETS, _TRIES = 36, 4000  # for one list; tries are for each set
_MAX_FOUND = 16  # combinations that fit the parity, for each set


@functools.cache
def _whitening(size: int) -> Bytes:
    bits = [1] * 9
    while len(bits) < 511:
        bits.append(bits[-9] ^ bits[-4])
    return np.packbits(np.resize(bits, 8 * size))


def _erasure_sets(doubtful: list[int], count: int) -> Iterator[list[int]]:
    """The least sure symbols, and then with each of them swapped for a surer one, whose truth may be no rival."""
    yield doubtful[:count]
    for other, spared in itertools.product(doubtful[count:], reversed(range(max(count - 3, 0), count))):
        yield [*doubtful[:spared], *doubtful[spared + 1 : count], other]


class Block:
    """Carries `size` bytes, with enough parity in each codeword for `coding` wrong symbols."""

    def __init__(self, modem: Modem, size: int, coding: int) -> None:
        self._size = size
        self._bits = modem.bits_per_symbol
        self._core = core_of(modem)
        self._words = -(-size // _WORD_MESSAGE)
        self._parity = min(2 * coding * -(-self._bits // 8), _WORD_PARITY)
        self._coded = size + self._words * self._parity
        self.symbols = -(-8 * self._coded // self._bits)
        self._whole = -(-self.symbols * self._bits // 8)
        self._none_erased = np.zeros(self._coded, np.uint8)
        mapping = self._core.mapping
        assert isinstance(mapping, Combinations)
        is_parity = (np.arange(self._coded) >= size).view(np.uint8)
        self._code = pinned(Code(_whitening(self._whole), is_parity, self._words, self._parity, mapping.binomials))

    def encode(self, message: bytes) -> Indices:
        indices = np.empty((self.symbols, self._core.mapping.tones), np.int64)
        encode(np.frombuffer(message, np.uint8), self._code, indices)
        return indices

    def uncorrected(self, indices: Indices) -> bytes:
        return self._heard(indices)[: self._size].tobytes()

    def guesses(
        self, indices: Indices, llrs: Floats, reserve: int = 0, rivals: ListCandidates | None = None
    ) -> Iterator[bytes]:
        """Messages that fit the parity, for the caller's CRC to pick from. `reserve` parity bytes are never erased.

        First come those that erasing more and more of the least sure symbols gives, and then those of the `rivals`.
        """
        yield from self._repaired(indices, self._none_erased)
        doubtful = llrs.argsort().tolist()
        for count in range(1, len(doubtful)):
            if (erased := self._erasing(doubtful[:count], reserve)) is None:
                break
            yield from self._repaired(indices, erased)
        if rivals is not None:
            yield from self._listed(indices, doubtful, max(reserve, _LIST_RESERVE), rivals)

    def is_hopeful(self, llrs: Floats) -> bool:
        """Whether so few symbols seem wrong that a list could mend them."""
        return bool(expit(-llrs).sum() < self._words * self._parity * 8 / self._bits + _LIST_REACH)

    def _erasing(self, symbols: Sequence[int], reserve: int) -> Bytes | None:
        """Flags on the bytes of these symbols; None if a codeword cannot spare as many."""
        erased = np.zeros(self._coded, np.uint8)
        for symbol in symbols:
            erased[symbol * self._bits // 8 : -(-(symbol + 1) * self._bits // 8)] = 1
        most = max(np.count_nonzero(erased[word :: self._words]) for word in range(self._words))
        return erased if most <= max(self._parity - reserve, 0) else None

    def _repaired(self, indices: Indices, erased: Bytes) -> list[bytes]:
        block = np.empty(self._whole, np.uint8)
        return [block[: self._size].tobytes()] if decode(indices, erased, self._code, block) else []

    def _listed(self, indices: Indices, doubtful: list[int], reserve: int, rivals: ListCandidates) -> Iterator[bytes]:
        """Erase a few symbols, and try the others' likeliest combinations of rivals against the parity that is left."""
        count = next((n for n in range(len(doubtful)) if self._erasing(doubtful[: n + 1], reserve) is None), 0)
        own = self._core.bits_of(indices)
        flips = (
            self._core.bits_of(rivals.indices.reshape(-1, indices.shape[1])).reshape(len(own), -1, self._bits)
            ^ own[:, None]
        )
        order = np.argsort(rivals.costs, axis=None)
        heard = np.unpackbits(self._heard(indices))
        symbols = order // max(rivals.costs.shape[1], 1)
        for gone in itertools.islice(_erasure_sets(doubtful, count), _ERASURE_SETS):
            if (erased := self._erasing(gone, reserve)) is None:
                continue
            by_bit = np.zeros(own.size, np.uint64)
            kept = (symbols[:, None] != gone).all(axis=1)
            reed_solomon.check_bits(erased, self._words, self._parity, by_bit)
            checks = np.bitwise_xor.reduce(flips * by_bit.reshape(len(own), 1, -1), axis=2).ravel()
            wanted = np.bitwise_xor.reduce(heard * by_bit[: heard.size])
            changes = order[kept]
            found = np.full((_MAX_FOUND, list_decoding.MAX_CHANGES), -1)
            tables = rivals.costs.ravel()[changes], symbols[kept], checks[changes]
            for row in found[: list_decoding.search(*tables, wanted, _TRIES, found)]:
                changed = indices.copy()
                picked = row[row >= 0]
                changed[symbols[kept][picked]] = rivals.indices.reshape(-1, indices.shape[1])[changes[picked]]
                yield from self._repaired(changed, erased)

    def _heard(self, indices: Indices) -> Bytes:
        block = np.empty(self._whole, np.uint8)
        decode(indices, block[:0], self._code, block)
        return block[: self._coded]
