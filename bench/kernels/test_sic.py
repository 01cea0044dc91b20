"""The decoders of colliding symbols: K-phase cancellation, and the joint iteration."""

import numpy as np
import peers
import pytest
from workloads import collision

from mcrim_fast import Gateway, Modem


def test_pd_sic(race, rng, scale):
    modem = Modem(detector="peak")
    gateway, direct, many_phases = (
        Gateway(modem, 3, "pd-sic"),
        Gateway(modem, 3, "direct"),
        Gateway(modem, 3, "pd-sic", 64),
    )
    arguments = collision(rng, gateway, scale(2000), 20)
    calls = {
        "NumPy": lambda: peers.numpy_pd_sic(gateway.modems, *arguments, 8),
        "direct": lambda: direct.demodulate(*arguments),
        "K = 64": lambda: many_phases.demodulate(*arguments),
    }
    found = race(lambda: gateway.demodulate(*arguments), calls, symbols=arguments[2], length=131)
    assert np.equal(found, [modem.decode(peaks) for peaks in calls["NumPy"]()]).mean() > 0.999


@pytest.mark.parametrize("symbols", [20, 200, 2000, 20_000])
@pytest.mark.parametrize("ebn0_db", [12, 20])
def test_joint(race, scale, ebn0_db, symbols):
    """Eight users, in four collisions."""
    joint, direct = Gateway(Modem(), 8), Gateway(Modem(), 8, "direct")
    cases = [collision(np.random.default_rng(seed), joint, scale(symbols), ebn0_db) for seed in range(4)]
    race(
        lambda: [joint.demodulate(*case) for case in cases],
        {"direct": lambda: [direct.demodulate(*case) for case in cases]},
        rounds=15 if symbols < 10_000 else 1,
        symbols=4 * scale(symbols),
        length=131,
    )
