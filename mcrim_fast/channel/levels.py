"""The one place that converts between Eb/N0, Es/N0 and SNR."""

import math
from typing import Any, Protocol, TypeVar

import numpy as np

from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles

Level = TypeVar("Level", float, Doubles)
DECIBEL_LIMIT = 200
MAX_LEVELS = 1000


class Format(Protocol):
    @property
    def bits_per_symbol(self) -> int: ...
    @property
    def samples_per_symbol(self) -> int: ...


def esn0_from_ebn0(scheme: Format, ebn0_db: Level) -> Level:
    return ebn0_db + 10 * math.log10(scheme.bits_per_symbol)


def ebn0_from_esn0(scheme: Format, esn0_db: Level) -> Level:
    return esn0_db - esn0_from_ebn0(scheme, 0.0)


def snr_from_ebn0(scheme: Format, ebn0_db: Level) -> Level:
    return esn0_from_ebn0(scheme, ebn0_db) - 10 * math.log10(scheme.samples_per_symbol)


def ebn0_from_snr(scheme: Format, snr_db: Level) -> Level:
    return snr_db - snr_from_ebn0(scheme, 0.0)


def checked_levels(name: str, levels: Any) -> Doubles:
    """Return one level in dB, or a list of them, as a 1-D array."""
    array = checks.numeric(name, [levels] if np.ndim(levels) == 0 else levels, "iuf", "real numbers")
    if array.ndim != 1 or not 0 < array.size <= MAX_LEVELS:
        raise ValueError(f"{name} must be a number or a list of 1 to {MAX_LEVELS}; got shape {array.shape}")
    # Adding 0 turns -0 into 0, since a level's bits seed its random streams.
    return np.array([checks.number(name, level, -DECIBEL_LIMIT, DECIBEL_LIMIT) + 0.0 for level in array])


def noise_variance(scheme: Format, ebn0_db: float) -> float:
    """N0 at this Eb/N0."""
    esn0_db = esn0_from_ebn0(scheme, checks.number("ebn0_db", ebn0_db, -DECIBEL_LIMIT, DECIBEL_LIMIT))
    return float(getattr(scheme, "symbol_energy", 1.0) * 10 ** (-esn0_db / 10))
