"""The body of an LDPC frame as a word of letters: bytes, whitening and parity."""

import functools
import math

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.fec import belief_propagation, ldpc, ldpc_graph
from mcrim_fast.radio.frame import whitening
from mcrim_fast.support.arrays import Floats, Indices

# As docs/frame.md fixes them. The field's polynomial is by the bits of a letter.
_POLYNOMIALS = (0, 0x3, 0x7, 0xB, 0x13, 0x25, 0x43, 0x89, 0x11D, 0x211, 0x409, 0x805, 0x1053, 0x201B)
MAX_LETTER_BITS = len(_POLYNOMIALS) - 1
_MAX_SMALL_LETTER_BITS = 5  # every small data letter has three checks
_THIRD_CHECK_STRIDE = 4  # and of larger ones, one in so many


def _graph(letter_bits: int, data_letters: int, checks: int) -> ldpc.Graph:
    degrees = np.full(data_letters, 2, np.int32)
    degrees[:: 1 if letter_bits <= _MAX_SMALL_LETTER_BITS else _THIRD_CHECK_STRIDE] = 3
    checks_of = ldpc_graph.connect(np.minimum(degrees, checks), checks)
    letters, numbers = np.nonzero(checks_of != ldpc_graph.NO_CHECK)
    edge_checks = checks_of[letters, numbers]
    by_check = np.argsort(edge_checks, kind="stable")
    first_edges = np.searchsorted(edge_checks[by_check], np.arange(checks + 1)).astype(np.int32)
    weights = ldpc_graph.weights_of(letters.size, 2**letter_bits)
    weights[first_edges[1:] - 1] = 1
    edges = letters[by_check].astype(np.int32)
    return ldpc.Graph(_POLYNOMIALS[letter_bits], 2**letter_bits, data_letters, first_edges, edges, weights)


class LdpcCode:
    """Carries `size` bytes in so many `letters`."""

    def __init__(self, letter_bits: int, size: int, letters: int) -> None:
        self._size = size
        self._letters = letters
        self._data_letters = math.ceil(8 * size / letter_bits)
        self._shifts = np.arange(letter_bits)[::-1]  # a letter's first bit is its highest
        data_bits = self._data_letters * letter_bits
        self._whitening_bits = np.unpackbits(whitening(math.ceil(data_bits / 8)), count=data_bits)
        self.graph = pinned(_graph(letter_bits, self._data_letters, letters - self._data_letters))

    def encode(self, data: bytes) -> Indices:
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=self._whitening_bits.size) ^ self._whitening_bits
        word = np.empty(self._letters, np.int64)
        word[: self._data_letters] = bits.reshape(self._data_letters, -1) @ (1 << self._shifts)
        ldpc.add_parity(word, self.graph)
        return word

    def decode(self, beliefs: Floats) -> Indices | None:
        """Turn the letters' likelihoods into their beliefs. Return the likeliest word, if it passes all checks."""
        word = np.empty(self._letters, np.int64)
        return word if belief_propagation.decode(beliefs, self.graph, thresholds.MAX_LDPC_SWEEPS, word) else None

    def data_of(self, word: Indices) -> bytes:
        bits = (word[: self._data_letters, None] >> self._shifts) & 1
        return np.packbits(bits.ravel() ^ self._whitening_bits)[: self._size].tobytes()


ldpc_code = functools.lru_cache(256)(LdpcCode)  # all users share them
