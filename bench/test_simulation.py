"""The link simulator."""

import peers
import pytest
from workloads import on_all_threads, random_bits

from mcrim_fast import Modem, Multipath, Nakagami, channel, simulate


def run(modem, symbols):
    return simulate(modem, 10, Nakagami(3), min_errors=symbols, max_symbols=symbols)


def test_simulate(race, rng, scale):
    modem, symbols = Modem(detector="peak"), scale(64_000)
    numpy = peers.numpy_simulation(modem, 3, channel.noise_variance(modem, 10))
    iq = channel.apply(modem, modem.modulate(random_bits(rng, modem, symbols)), 10, fading=Nakagami(3), seed=rng)
    calls = {"NumPy": lambda: numpy(rng, symbols), "detect": lambda: modem.detect(iq)}
    curve = race(lambda: run(modem, symbols), calls, rounds=9, symbols=symbols)
    assert numpy(rng, symbols) == pytest.approx(curve.ber[0], rel=70 / symbols**0.5)


@pytest.mark.parametrize("detector", ["peak", "glrt"])
def test_simulate_on_all_threads(race, scale, detector):
    modem, symbols = Modem(detector=detector), scale(320_000)
    race(
        on_all_threads(lambda: run(modem, symbols)),
        {"one thread": lambda: run(modem, symbols)},
        rounds=7,
        symbols=symbols,
    )


@pytest.mark.parametrize("doppler_hz", [40, 300])
def test_simulate_multipath(race, scale, doppler_hz):
    options = {"min_errors": 10**6, "max_symbols": scale(64_000)}
    race(
        lambda: simulate(Modem(), 10, channel=Multipath("ETU", doppler_hz), **options),
        {"flat fading": lambda: simulate(Modem(), 10, Nakagami(1), **options)},
        rounds=9,
    )
