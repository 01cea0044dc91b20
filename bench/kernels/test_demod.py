"""From samples to bits: the dechirp, the top-L selection, the likelihood rule and soft bits."""

import numpy as np
import peers
import pytest
import scipy.fft
from workloads import SAMPLES, SFS, noise_rows, on_all_threads, random_bits, symbol_rows

from mcrim_fast import Modem, channel


def against_peers(race, modem, rows, makers):
    detectors = {name: make(modem) for name, make in makers.items()}
    calls = {name: lambda detect=detect: detect(rows) for name, detect in detectors.items()}
    found = race(lambda: modem.detect(rows), calls, rounds=9, symbols=len(rows), length=modem.length)
    for detect in detectors.values():
        assert (np.sort(detect(rows[:64])) == found[:64]).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("sf", SFS)
@pytest.mark.parametrize("engine", ["vector", "fftw"])
def test_detect(race, rng, scale, engine, sf):
    modem = Modem(sf, 4, 4, detector="peak", engine=engine)
    makers = {"SciPy": peers.with_scipy, "ducc0": peers.with_ducc0, "pyFFTW": peers.with_pyfftw}
    against_peers(race, modem, symbol_rows(rng, modem, scale(SAMPLES)), makers)


@pytest.mark.parametrize("sf", SFS)
def test_detect_noise(race, rng, scale, sf):
    modem = Modem(sf, 4, 4, detector="peak")
    against_peers(race, modem, noise_rows(rng, modem, scale(SAMPLES)), {"SciPy": peers.with_scipy})


@pytest.mark.parametrize("shape", [(7, 4, 2), (7, 8, 8), (10, 8, 8), (7, 12, 2), (10, 12, 2)], ids=str)
def test_other_shapes(race, rng, scale, shape):
    modem = Modem(*shape, detector="peak")
    against_peers(
        race,
        modem,
        symbol_rows(rng, modem, scale(SAMPLES // 2)),
        {"SciPy": peers.with_scipy, "ducc0": peers.with_ducc0},
    )


@pytest.mark.parametrize("sf", SFS)
@pytest.mark.parametrize("engine", ["vector", "fftw"])
def test_all_threads(race, rng, scale, engine, sf):
    modem = Modem(sf, 4, 4, detector="peak", engine=engine)
    rows = symbol_rows(rng, modem, scale(4 * SAMPLES))
    race(on_all_threads(lambda: modem.detect(rows)), {"one thread": lambda: modem.detect(rows)}, symbols=len(rows))


def test_one_symbol(race, rng):
    modem = Modem(7, 4, 4, detector="peak")
    rows, scipy = noise_rows(rng, modem, 1 << 15)[:, None], peers.with_scipy(modem)
    race(
        lambda: [modem.detect(row) for row in rows], {"SciPy": lambda: [scipy(row) for row in rows]}, symbols=len(rows)
    )


def test_ten_times_the_symbols(race, rng, scale):
    modem = Modem(7, 4, 4, detector="peak")
    rows = noise_rows(rng, modem, scale(10 * SAMPLES))
    race(
        lambda: modem.detect(rows),
        {"ten calls on a tenth": lambda: list(map(modem.detect, np.array_split(rows, 10)))},
        rounds=5,
        symbols=len(rows),
    )


def test_ten_times_the_rates(race, rng, scale):
    few, many = (Modem(7, rates, 4, detector="peak") for rates in (4, 40))
    rows = noise_rows(rng, few, scale(SAMPLES))
    race(
        lambda: many.detect(rows),
        {"ten calls with 4 rates": lambda: [few.detect(rows) for _ in range(10)]},
        rounds=5,
        symbols=len(rows),
    )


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


@pytest.mark.parametrize("tones", [2, 4])
@pytest.mark.parametrize("ebn0_db", [5, 0])
def test_glrt(race, rng, scale, ebn0_db, tones):
    glrt, peak = Modem(7, 4, tones), Modem(7, 4, tones, detector="peak")
    iq = channel.apply(glrt, glrt.modulate(random_bits(rng, glrt, scale(16_000))), ebn0_db, seed=rng)
    race(lambda: glrt.detect(iq), {"peak": lambda: peak.detect(iq)}, symbols=iq.size // 131)


@pytest.mark.parametrize("ebn0_db", [0, 5])
def test_soft_bits(race, rng, scale, ebn0_db):
    modem = Modem()
    iq = channel.apply(modem, modem.modulate(random_bits(rng, modem, scale(32_000))), ebn0_db, seed=rng)
    race(lambda: modem.soft_bits(iq), {"demodulate": lambda: modem.demodulate(iq)})
