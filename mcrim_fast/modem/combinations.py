"""The combinatorial mapping between a symbol's bits and its set of indices."""

import functools
import math

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.mapping import unranking
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Indices, read_only


def bits_for(count: int, tones: int) -> int:
    """Return floor(log2 C(count, tones)), exactly."""
    return math.comb(count, tones).bit_length() - 1


@functools.lru_cache(maxsize=4)
def _binomials(count: int, tones: int, bits: int) -> unranking.Binomials:
    words = -(-bits // 64)
    table = np.zeros((tones, count, words), np.uint64)
    ceilings = np.empty(tones, np.int64)
    binomials = pinned(unranking.Binomials(table, ceilings, bits))
    unranking.fill_binomials(binomials)
    return binomials


class Combinations:
    """It maps packed bits to sets of `tones` out of `count` indices, as ascending (symbols, tones), and back."""

    def __init__(self, count: int, tones: int) -> None:
        self.count = count
        self.tones = checks.integer("tones", tones, 1, count - 1, f"there are {count} indices")
        # An estimate, since the exact binomial of a size that must be refused would itself take long.
        log_sets = math.lgamma(count + 1) - math.lgamma(self.tones + 1) - math.lgamma(count - self.tones + 1)
        words = math.ceil(log_sets / math.log(2) / 64)
        checks.within_memory(self.tones * count * 8 * words, f"{tones} tones out of {count} indices")
        self.bits = bits_for(count, self.tones)

    @functools.cached_property
    def binomials(self) -> unranking.Binomials:
        return _binomials(self.count, self.tones, self.bits)

    @functools.cached_property
    def last(self) -> Indices:
        """The set of the largest rank that is sent. Its last index is the largest that any symbol has."""
        all_ones = np.full(-(-self.bits // 8), 255, np.uint8)
        return self.unrank(all_ones, 1).ravel()

    def unrank(self, packed: Bytes, symbols: int) -> Indices:
        """Return the index sets of so many symbols. Missing bits count as zeros."""
        indices = np.empty((symbols, self.tones), np.int64)
        cost_ns = self.bits / 2
        threads.run(unranking.unrank, symbols, cost_ns, read_only(packed, np.uint8), self.binomials, indices)
        return indices

    def rank(self, indices: Indices) -> Bytes:
        packed = np.empty(-(-len(indices) * self.bits // 8), np.uint8)
        cost_ns = self.tones
        threads.run(unranking.rank, len(indices), cost_ns, read_only(indices, np.int64), self.binomials, packed)
        return packed
