"""Chirp modulations at one rate. Each has the methods of `Modem`, and detects by the strongest bins."""

import functools

from mcrim_fast.modem import checked_sf, prime_length, tables
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.core import Core, Mapping
from mcrim_fast.modem.layered import Layer, LayeredCore
from mcrim_fast.modem.tone_modem import ToneModem
from mcrim_fast.support import checks

_MAX_GROUPS = 64


def _on_lora_chirps(sf: int, mapping: Mapping) -> Core:
    return Core(mapping, functools.partial(tables.lora, sf), 1 << sf, 1 << sf)


class LoRa(ToneModem):
    """One of 2**sf cyclic shifts of a chirp, by `sf` bits. The modulation alone: no Gray code, interleaver or FEC."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, _on_lora_chirps(sf, Combinations(1 << sf, 1)))


class FSCSSIM(ToneModem):
    """Frequency-shift chirp spread spectrum with index modulation: `tones` of the 2**sf LoRa chirps at once."""

    def __init__(self, sf: int = 7, tones: int = 2) -> None:
        sf = checked_sf(sf)
        mapping = Combinations(1 << sf, tones)
        super().__init__({"sf": sf, "tones": mapping.tones}, _on_lora_chirps(sf, mapping))


class ZadoffChu(ToneModem):
    """One of 2**sf shifts of a Zadoff-Chu sequence, whose length is the smallest prime above 2**sf."""

    def __init__(self, sf: int = 7, rate: int = 1) -> None:
        sf = checked_sf(sf)
        length = prime_length(sf)
        rate = checks.integer("rate", rate, 1, length - 1)
        chirps = functools.partial(tables.zadoff_chu, length, range(rate, rate + 1), 1 << sf, length)
        super().__init__({"sf": sf, "rate": rate}, Core(Combinations(1 << sf, 1), chirps, length, length))


class GCSS(ToneModem):
    """Group-based chirp spread spectrum: one LoRa chirp from each of `groups` runs of bins; `groups` is up to 64."""

    def __init__(self, sf: int = 7, groups: int = 2) -> None:
        sf = checked_sf(sf)
        half = 1 << (sf - 1)
        groups = checks.power_of_two("groups", groups, 1, min(half, _MAX_GROUPS))
        core = LayeredCore(sf, [Layer(first_bin=half)], lambda indices: indices.reshape(groups, -1))
        super().__init__({"sf": sf, "groups": groups}, core)
