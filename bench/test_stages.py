"""The other kernels, and the end-to-end calls."""

import numpy as np
import peers
import pytest
import scipy.fft
from workloads import SAMPLES, SFS, noise_rows, on_all_threads, random_bits

from mcrim_fast import Modem, channel


@pytest.mark.parametrize("sf", SFS)
def test_modulate(race, rng, scale, sf):
    modem = Modem(sf)
    symbols = scale(SAMPLES) // modem.length
    bits = random_bits(rng, modem, symbols)
    calls = {
        "filling a new array": lambda: np.full(symbols * modem.length, 1, np.complex64),
        "all threads": on_all_threads(lambda: modem.modulate(bits)),
    }
    race(lambda: modem.modulate(bits), calls, symbols=symbols)


@pytest.mark.parametrize("sf", SFS)
def test_demodulate(race, rng, scale, sf):
    modem = Modem(sf)
    symbols, scipy = scale(SAMPLES) // modem.length, peers.with_scipy(modem)
    rows = channel.apply(modem, modem.modulate(random_bits(rng, modem, symbols)), 5, seed=0).reshape(symbols, -1)
    calls = {"SciPy": lambda: scipy(rows), "all threads": on_all_threads(lambda: modem.demodulate(rows))}
    race(lambda: modem.demodulate(rows), calls, rounds=9, symbols=symbols, length=modem.length)


@pytest.mark.parametrize("sf", SFS)
def test_spectrum(race, rng, scale, sf):
    modem = Modem(sf)
    rows, down = noise_rows(rng, modem, scale(SAMPLES // 4)), peers.down_chirps(modem)
    race(
        lambda: modem.spectrum(rows),
        {"SciPy": lambda: scipy.fft.fft(rows[:, None] * down, overwrite_x=True)},
        symbols=len(rows),
    )


@pytest.mark.parametrize("shape", [(7, 4, 2), (7, 4, 4), (7, 2, 8), (7, 8, 8), (12, 16, 16)], ids=str)
@pytest.mark.parametrize("stage", ["encode", "decode"])
def test_ranking(race, rng, scale, stage, shape):
    modem = Modem(*shape, detector="peak")
    symbols = scale(SAMPLES) // modem.length
    bits = random_bits(rng, modem, symbols)
    iq, given = modem.modulate(bits), bits if stage == "encode" else modem.encode(bits)
    race(lambda: getattr(modem, stage)(given), {"demodulate": lambda: modem.demodulate(iq)}, symbols=symbols)


def test_noise(race, rng, scale):
    iq = np.zeros(scale(SAMPLES), np.complex64)
    calls = {"NumPy": lambda: iq + rng.standard_normal(2 * iq.size, np.float32).view(np.complex64)}
    race(lambda: channel.add_noise(iq, 2, seed=0), calls, symbols=iq.size // 131)
