"""The paper's Algorithm 1, with every FFT that it names, and the likelihood rule by exhaustive search."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.reference.modem import Array, Modem, unrank


def likelihoods(modem: Modem, iq: ArrayLike) -> Array:
    """Return |<x, X>|² / ‖X‖² for every symbol X that can be sent, as (symbols, ranks)."""
    count = modem.rates * modem.bins
    sets = [unrank(number, modem.tones, count) for number in range(2**modem.bits_per_symbol)]
    candidates = modem.synthesize(sets).reshape(len(sets), -1)
    correlations = np.reshape(iq, (-1, modem.samples_per_symbol)) @ candidates.conj().T
    return np.asarray(np.abs(correlations) ** 2 / np.sum(np.abs(candidates) ** 2, axis=1))


def _energy_at(modem: Modem, window: Array, indices: Array) -> float:
    return float(np.sum(np.abs(modem.spectrum(window).ravel()[indices]) ** 2))


def pd_sic(
    modems: Sequence[Modem], iq: ArrayLike, starts: Sequence[int], symbols: Sequence[int], phases: int = 8
) -> list[Array]:
    """Return each user's bits. Users go in the order of their frames' energies, and are cancelled from one stream."""
    stream = np.array(iq, complex)
    windows = [
        stream[start : start + count * modem.samples_per_symbol].reshape(count, -1)
        for modem, start, count in zip(modems, starts, symbols, strict=True)
    ]
    energies = [
        sum(_energy_at(modem, window, modem.detect(window)[0]) for window in frame)
        for modem, frame in zip(modems, windows, strict=True)
    ]
    beta = 2 * (1 - np.cos(np.pi / phases))
    bits = {}
    for user in np.argsort(np.negative(energies), kind="stable"):
        modem = modems[user]
        detected = modem.detect(windows[user])
        bits[user] = modem.decode(detected)
        for window, indices in zip(windows[user], detected, strict=True):
            energy = _energy_at(modem, window, indices)
            rebuilt = np.sqrt(energy) * modem.synthesize(indices)
            for step in range(phases):
                trial = window - np.exp(2j * np.pi * step / phases) * rebuilt
                if _energy_at(modem, trial, indices) < beta * energy:
                    window[:] = trial
                    break
    return [bits[user] for user in range(len(modems))]
