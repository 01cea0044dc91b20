"""The schemes that the paper compares with. Plain Zadoff-Chu modulation is `Modem` with one rate and one tone."""

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.reference.modem import Array, Modem


class FSCSSIM(Modem):
    """With one tone, LoRa."""

    def __init__(self, sf: int = 7, tones: int = 2) -> None:
        super().__init__(sf, 1, tones, length=2**sf)

    def chirp(self, rate: int, offset: int) -> Array:
        """exp(j2π·(n²/2M + (k/M - 1/2)·n))."""
        n = np.arange(self.bins)
        return np.asarray(np.exp(2j * np.pi * (n**2 / (2 * self.bins) + (offset / self.bins - 0.5) * n)))


class GCSS(FSCSSIM):
    def __init__(self, sf: int = 7, groups: int = 2) -> None:
        super().__init__(sf, groups)
        self.width = self.bins // groups
        self.digits = self.width.bit_length() - 1
        self.bits_per_symbol = groups * self.digits

    def encode(self, bits: ArrayLike) -> Array:
        values = np.reshape(bits, (-1, self.tones, self.digits)) @ 2 ** np.arange(self.digits)[::-1]
        return np.asarray(values + self.width * np.arange(self.tones))

    def detect(self, iq: ArrayLike) -> Array:
        groups = np.abs(self.spectrum(iq)).reshape(-1, self.tones, self.width)
        return np.asarray(groups.argmax(axis=2) + self.width * np.arange(self.tones))

    def decode(self, indices: ArrayLike) -> Array:
        words = (f"{index % self.width:0{self.digits}b}" for index in np.ravel(indices))
        return np.array([int(bit) for bit in "".join(words)], np.uint8)


class OrthoRaUser:
    def __init__(self, sf: int, user: int, streams: int, seed: int = 0) -> None:
        self.lora = FSCSSIM(sf, 1)
        self.orders = [np.random.default_rng([seed, user, stream]).permutation(2**sf) for stream in range(streams)]

    def modulate(self, bits: ArrayLike) -> Array:
        symbols = [
            sum(self.lora.modulate(word)[order] for word, order in zip(words, self.orders, strict=True))
            for words in np.reshape(bits, (-1, len(self.orders), self.lora.bits_per_symbol))
        ]
        return np.asarray(np.array(symbols).ravel() / np.sqrt(len(self.orders)))

    def demodulate(self, iq: ArrayLike) -> Array:
        bits = []
        for symbol in np.reshape(iq, (-1, self.lora.bins)):
            for order in self.orders:
                restored = np.empty_like(symbol)
                restored[order] = symbol
                bits.append(self.lora.demodulate(restored))
        return np.concatenate(bits)
