"""Chirp modulations at one rate. Each has the methods of `Modem`, and detects by the strongest bins."""

import functools

import numpy as np

from mcrim_fast import checks, tables
from mcrim_fast.arrays import AnyArray, Bytes, Indices
from mcrim_fast.combinations import Combinations
from mcrim_fast.engines import Dechirper
from mcrim_fast.modem import checked_sf, prime_length
from mcrim_fast.tone_modem import ToneModem


class _OnLoRaChirps(ToneModem):
    def _chirps(self) -> tables.ChirpSet:
        return tables.lora(self.sf)


class LoRa(_OnLoRaChirps):
    """One of 2**sf cyclic shifts of a chirp, by `sf` bits. The modulation alone: no Gray code, interleaver or FEC."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, Combinations(1 << sf, 1), 1 << sf, 1 << sf)


class FSCSSIM(_OnLoRaChirps):
    """Frequency-shift chirp spread spectrum with index modulation: `tones` of the 2**sf LoRa chirps at once."""

    def __init__(self, sf: int = 7, tones: int = 2) -> None:
        sf = checked_sf(sf)
        mapping = Combinations(1 << sf, tones)
        super().__init__({"sf": sf, "tones": mapping.tones}, mapping, 1 << sf, 1 << sf)


class ZadoffChu(ToneModem):
    """One of 2**sf shifts of a Zadoff-Chu sequence, whose length is the smallest prime above 2**sf."""

    def __init__(self, sf: int = 7, rate: int = 1) -> None:
        sf = checked_sf(sf)
        length = prime_length(sf)
        self._rate = checks.integer("rate", rate, 1, length - 1)
        super().__init__({"sf": sf, "rate": self._rate}, Combinations(1 << sf, 1), length, length)

    def _chirps(self) -> tables.ChirpSet:
        return tables.zadoff_chu(self._period, range(self._rate, self._rate + 1), self._bins, self._period)


class _Groups:
    """One index in each of `tones` equal runs of bins."""

    def __init__(self, count: int, tones: int) -> None:
        self.count, self.tones, self.width = count, tones, count // tones
        self._within = Combinations(self.width, 1)
        self.bits, self.firsts = tones * self._within.bits, np.arange(0, count, self.width)

    def unrank(self, packed: Bytes, symbols: int) -> Indices:
        return self._within.unrank(packed, symbols * self.tones).reshape(-1, self.tones) + self.firsts

    def rank(self, indices: Indices) -> Bytes:
        places = indices - self.firsts
        if (wrong := (places < 0) | (places >= self.width)).any():
            got = checks.shown(indices[wrong.any(axis=1)][0].tolist())
            raise ValueError(f"a symbol must have one index in each group of {self.width}; got {got}")
        return self._within.rank(places.reshape(-1, 1))


class GCSS(_OnLoRaChirps):
    """Group-based chirp spread spectrum: one LoRa chirp from each of `groups` runs of bins; `groups` is up to 64."""

    def __init__(self, sf: int = 7, groups: int = 2) -> None:
        sf = checked_sf(sf)
        groups = checks.integer("groups", groups, 1, min(64, 1 << (sf - 1)))
        if groups.bit_count() != 1:
            raise ValueError(f"groups must be a power of two; got {groups}")
        self._groups = _Groups(1 << sf, groups)
        super().__init__({"sf": sf, "groups": groups}, self._groups, 1 << sf, 1 << sf)

    @functools.cached_property
    def _dechirpers(self) -> list[Dechirper]:
        width = self._groups.width
        return [
            Dechirper(tables.lora(self.sf, range(first, first + width)), width, "auto") for first in self._groups.firsts
        ]

    def _detect_block(self, block: AnyArray) -> Indices:
        return np.hstack([dechirper.strongest(block, 1) for dechirper in self._dechirpers]) + self._groups.firsts
