"""Rates and costs as the paper counts them: a symbol lasts 2**sf chips, although N are sent."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.modem import Modem, checked_modem, checked_sf
from mcrim_fast.modem.combinations import bits_for
from mcrim_fast.modem.tone_modem import ToneModem, checked_tone_modem
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles


def bits_per_symbol(sf: int, rates: int, tones: int) -> int:
    """floor(log2 C(rates·2**sf, tones)), without building a modem. FSCSS-IM has one rate.

    >>> bits_per_symbol(7, 4, 4)
    31
    """
    count = checks.integer("rates", rates, 1, 1 << 20) << checked_sf(sf)
    return bits_for(count, checks.integer("tones", tones, 1, min(count - 1, 1 << 14)))


def spectral_efficiency(bits_per_symbol: int, sf: int, ber: ArrayLike = 0) -> Doubles:
    """Correct bits a second in each hertz."""
    rates = np.asarray(ber, float)
    if not ((rates >= 0) & (rates <= 1)).all():
        raise ValueError(f"ber must be from 0 to 1; got {checks.shown(rates.tolist())}")
    return np.asarray(checks.integer("bits_per_symbol", bits_per_symbol, 1) * (1 - rates) / (1 << checked_sf(sf)))


def throughput(bits_per_symbol: int, sf: int, ber: ArrayLike = 0, users: int = 1, bandwidth: float = 125e3) -> Doubles:
    """Correct bits a second of all colliding users. `Curve.throughput` counts the N chips that are really sent."""
    band = checks.integer("users", users, 1) * checks.bandwidth(bandwidth)
    return band * spectral_efficiency(bits_per_symbol, sf, ber)


def papr_db(scheme: ToneModem) -> float:
    """Peak over mean power at one sample a chip. It is reached where all the tones are in phase."""
    return 10 * math.log10(checked_tone_modem(scheme).tones)


def operation_counts(modem: Modem, users: int = 1, phases: int = 8) -> dict[str, float]:
    """The paper's complexity table, for each user and symbol: direct demodulation for one user, else PD-SIC.

    These are the algorithm's operations as written; the kernels need fewer.
    """
    users = checks.integer("users", users, 1)
    phases = checks.integer("phases", phases, 1)
    transforms = checked_modem(modem).rates / 2 * (phases + 5 - (phases + 3) / users)
    searches = 1 if users == 1 else 2
    length = modem.length
    bins = modem.rates << modem.sf
    return {
        "dechirps": transforms,
        "transforms": transforms,
        "peak_searches": searches,
        "multiplications": 2 * transforms * length * (2 + math.log2(length)),
        "additions": transforms * length * (2 + 3 * math.log2(length)),
        "comparisons": searches * (bins - modem.tones + (modem.tones - 1) * math.log2(bins)),
    }
