"""The transmitter and receiver of the paper's section II."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def rank(indices: Iterable[int]) -> int:
    """Return the rank D = C(s[0], 1) + ... + C(s[L-1], L)."""
    return sum(math.comb(int(index), place) for place, index in enumerate(sorted(indices), start=1))


def unrank(number: int, tones: int, count: int) -> list[int]:
    """Return the set of this rank: from the last place down, the largest index whose binomial fits what is left."""
    indices = []
    for place in range(tones, 0, -1):
        index = bisect.bisect_right(range(count), number, key=functools.partial(_choose, place)) - 1
        number -= math.comb(index, place)
        indices.append(index)
    return indices[::-1]


def _choose(place: int, index: int) -> int:
    return math.comb(index, place)


def _prime_above(number: int) -> int:
    candidate = number + 1
    while any(candidate % divisor == 0 for divisor in range(2, candidate)):
        candidate += 1
    return candidate


class Modem:
    """It has the stages of `mcrim_fast.Modem` under the same names. It checks no argument."""

    def __init__(
        self,
        sf: int = 7,
        rates: int = 4,
        tones: int = 2,
        first_rate: int = 1,
        length: int | None = None,
        truncate: bool = False,
    ) -> None:
        self.bins = 2**sf
        self.rates = rates
        self.tones = tones
        self.first_rate = first_rate
        self.length = length or _prime_above(self.bins)
        self.samples_per_symbol = self.bins if truncate else self.length
        sets = math.comb(rates * self.bins, tones)
        self.bits_per_symbol = sets.bit_length() - 1  # floor(log2(sets))

    def chirp(self, rate: int, offset: int) -> Array:
        """Return exp(jπ·r·(n + 1 + 2q)·n / N)."""
        n = np.arange(self.samples_per_symbol, dtype=np.int64)
        half_turns = rate * ((n + 1 + 2 * offset) * n % (2 * self.length))
        return np.asarray(np.exp(1j * np.pi * (half_turns % (2 * self.length)) / self.length))

    def tone(self, index: int) -> Array:
        row, k = divmod(int(index), self.bins)
        rate = self.first_rate + row
        offset = k * pow(rate, -1, self.length) % self.length
        return self.chirp(rate, offset)

    def encode(self, bits: ArrayLike) -> Array:
        sets = []
        for word in np.reshape(bits, (-1, self.bits_per_symbol)):
            digits = "".join(str(int(bit)) for bit in word)
            sets.append(unrank(int(digits, 2), self.tones, self.rates * self.bins))
        return np.array(sets, int).reshape(-1, self.tones)

    def synthesize(self, indices: ArrayLike) -> Array:
        symbols = [sum(self.tone(index) for index in symbol) for symbol in np.reshape(indices, (-1, self.tones))]
        return np.asarray(np.array(symbols, complex).ravel() / math.sqrt(self.length * self.tones))

    def spectrum(self, iq: ArrayLike) -> Array:
        received = np.asarray(iq, complex).reshape(-1, 1, self.samples_per_symbol)
        conjugates = np.conj([self.chirp(self.first_rate + row, 0) for row in range(self.rates)])
        return np.fft.fft(received * conjugates / math.sqrt(self.length), self.length)[..., : self.bins]

    def detect(self, iq: ArrayLike) -> Array:
        """Return the indices of the L largest |Y|, ascending."""
        magnitudes = np.abs(self.spectrum(iq)).reshape(-1, self.rates * self.bins)
        return np.sort(np.argsort(-magnitudes, kind="stable")[:, : self.tones])

    def decode(self, indices: ArrayLike) -> Array:
        width = self.bits_per_symbol
        words = [f"{rank(symbol) % 2**width:0{width}b}" for symbol in np.reshape(indices, (-1, self.tones))]
        return np.array([int(bit) for bit in "".join(words)], np.uint8)

    def modulate(self, bits: ArrayLike) -> Array:
        return self.synthesize(self.encode(bits))

    def demodulate(self, iq: ArrayLike) -> Array:
        return self.decode(self.detect(iq))


def soft_bits(modem: Modem, iq: ArrayLike, variance: float) -> Array:
    """Return each bit's ln P(1) / P(0), summed over all symbols, for a gain of size 1 and unknown phase."""
    words = np.array(list(itertools.product((0, 1), repeat=modem.bits_per_symbol)))
    symbols = modem.modulate(words).reshape(len(words), -1)
    received = np.reshape(iq, (-1, symbols.shape[1]))
    correlations = np.abs(received @ symbols.conj().T)
    energies = np.sum(np.abs(symbols) ** 2, axis=1)
    likelihoods = np.i0(2 * correlations / variance) * np.exp(-energies / variance)
    for_one = likelihoods @ words
    for_zero = likelihoods @ (1 - words)
    return np.asarray(np.log(for_one / for_zero).ravel())
