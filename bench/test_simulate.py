"""The link simulator."""

import peers
import pytest
from workloads import on_all_threads, random_bits

from mcrim_fast import Modem, Nakagami, channel, simulate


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
