"""The schemes that the paper cites. Plain Zadoff-Chu modulation is `Modem` with one rate and one tone."""

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.reference.modem import Array, Modem


class FSCSSIM(Modem):
    """It sends `tones` of the LoRa chirps at once. With one tone, it is LoRa."""

    def __init__(self, sf: int = 7, tones: int = 2) -> None:
        super().__init__(sf, 1, tones, length=2**sf)

    def chirp(self, rate: int, offset: int) -> Array:
        """Return exp(j2π·(n²/2M + (k/M - 1/2)·n))."""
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


def _chirp(rate: int, chips: int) -> Array:
    return np.exp(1j * np.pi * rate * np.arange(chips) ** 2 / chips)


def _tone(k: int, chips: int) -> Array:
    return np.exp(2j * np.pi * k * np.arange(chips) / chips)


class _Codebooks:
    """It sends the sum of a waveform from each book, picked by a run of the bits, and detects by correlation."""

    def __init__(self, *books: list[Array], coherent: bool = False) -> None:
        self.books: Array = np.array(books)
        self.coherent = coherent
        self.digits = len(books[0]).bit_length() - 1

    def modulate(self, bits: ArrayLike) -> Array:
        words = np.reshape(bits, (-1, len(self.books), self.digits)) @ 2 ** np.arange(self.digits)[::-1]
        symbols = [sum(book[word] for book, word in zip(self.books, row, strict=True)) for row in words]
        return np.asarray(np.ravel(symbols) / np.sqrt(len(self.books) * self.books.shape[2]))

    def demodulate(self, iq: ArrayLike, gains: ArrayLike = 1) -> Array:
        symbols = np.reshape(iq, (-1, self.books.shape[2])) * np.conj(np.reshape(gains, (-1, 1)))
        correlations = np.stack([symbols @ book.conj().T for book in self.books], axis=1)
        scores = correlations.real if self.coherent else np.abs(correlations)
        words = scores.argmax(axis=2)
        return np.array([int(bit) for word in words.ravel() for bit in f"{word:0{self.digits}b}"], np.uint8)


def _book(sf: int, rate: int = 1, factor: complex = 1) -> list[Array]:
    return [factor * _chirp(rate, 2**sf) * _tone(k, 2**sf) for k in range(2**sf)]


class ICSLoRa(_Codebooks):
    def __init__(self, sf: int = 7) -> None:
        quarters = [np.split(tone, 4) for tone in _book(sf)]
        super().__init__(_book(sf) + [np.concatenate([a, c, b, d]) for a, b, c, d in quarters])


class SSKLoRa(_Codebooks):
    def __init__(self, sf: int = 7) -> None:
        super().__init__(_book(sf) + _book(sf, -1))


class DCRKLoRa(_Codebooks):
    def __init__(self, sf: int = 7, rates: int = 4) -> None:
        chosen = [sign * size for size in range(1, rates + 1) for sign in (1, -1)][:rates]
        super().__init__([tone for rate in chosen for tone in _book(sf, rate)])


class PSKLoRa(_Codebooks):
    def __init__(self, sf: int = 7, phases: int = 4) -> None:
        points = {step ^ (step >> 1): np.exp(2j * np.pi * step / phases) for step in range(phases)}
        super().__init__([tone for label in range(phases) for tone in _book(sf, 1, points[label])], coherent=True)


class DOLoRa(_Codebooks):
    def __init__(self, sf: int = 7) -> None:
        super().__init__(_book(sf)[::2], _book(sf)[1::2])


class IQLoRa(_Codebooks):
    def __init__(self, sf: int = 7) -> None:
        super().__init__(_book(sf), _book(sf, 1, 1j), coherent=True)


class TDMLoRa(_Codebooks):
    def __init__(self, sf: int = 7) -> None:
        super().__init__(_book(sf), _book(sf, -1))


class LayeredCSS(_Codebooks):
    def __init__(self, sf: int = 7, layers: int = 2) -> None:
        super().__init__(*(_book(sf, rate) for rate in range(1, layers + 1)))


class FlipLoRaUser:
    def __init__(self, sf: int, user: int) -> None:
        self.sf = sf
        self.user = user
        self.slopes = [_Codebooks(_book(sf)), _Codebooks(_book(sf, -1))]

    def modulate(self, bits: ArrayLike) -> Array:
        words = enumerate(np.reshape(bits, (-1, self.sf)), self.user)
        return np.concatenate([self.slopes[turn % 2].modulate(word) for turn, word in words])

    def demodulate(self, iq: ArrayLike) -> Array:
        symbols = enumerate(np.reshape(iq, (-1, 2**self.sf)), self.user)
        return np.concatenate([self.slopes[turn % 2].demodulate(symbol) for turn, symbol in symbols])
