"""The normalised cross-correlations of the paper's appendices."""

import numpy as np

from mcrim_fast.modem import checked_sf, prime_length, tables
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Doubles

_MAX_SF = 12


def _chirp(sf: int, rate: int) -> AnyArray:
    length = prime_length(checked_sf(sf))
    rate = checks.integer("a chirp rate", rate, 1, length - 1, f"at sf {sf}")
    return np.asarray(tables.zadoff_chu(length, range(rate, rate + 1), 1, length).chirps[0])


def lora_correlation(sf: int, rate_difference: int) -> float:
    """|ϑ| of two LoRa chirps of 2**sf samples that start at one frequency, with rates this far apart."""
    size = 1 << checked_sf(sf)
    step = checks.integer("rate_difference", rate_difference, 0) % (2 * size)
    half_turns = step * np.arange(size) ** 2 % (2 * size)
    return float(abs(np.exp(1j * np.pi * half_turns / size).mean()))


def zadoff_chu_correlation(sf: int, rate: int, other_rate: int) -> Doubles:
    """|ϑ| of two Zadoff-Chu tones for each of the N differences of their bins: 1/sqrt(N) if the rates differ."""
    return np.abs(np.fft.ifft(_chirp(sf, rate) * _chirp(sf, other_rate).conj()))


def cross_sf_correlation(sf: int, rate: int, lower_sf: int, lower_rate: int) -> Doubles:
    """|ϑ| of every pair of tones at two spreading factors (up to 12), as an (N, lower N) array by their bins.

    A delay of the shorter symbol within the longer only permutes the rows, so this covers all delays.
    """
    sf = checks.integer("sf", sf, 4, _MAX_SF)
    longer = _chirp(sf, rate)
    shorter = _chirp(checks.integer("lower_sf", lower_sf, 3, sf - 1), lower_rate)
    n = np.arange(shorter.size)
    products = longer[: n.size, None].conj() * shorter[:, None] * np.exp(2j * np.pi * np.outer(n, n) / n.size)
    return np.asarray(np.abs(np.fft.fft(products, longer.size, axis=0)) / np.sqrt(longer.size * n.size))
