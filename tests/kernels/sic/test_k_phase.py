"""K-phase cancellation against the paper's Algorithm 1, taken literally."""

import numpy as np
import pytest
from helpers import gaussian
from modem_cases import collision

from mcrim_fast import Gateway, Modem, reference


@pytest.mark.parametrize("steps", [1, 3, 8, 32])
@pytest.mark.parametrize("shape", [{}, {"sf": 6, "rates": 2, "tones": 3, "truncate": True}], ids=str)
def test_pd_sic_decides_as_the_literal_algorithm(shape, steps, engine, rng):
    gateway = Gateway(Modem(**shape, detector="peak", engine=engine), 4, "pd-sic", steps)
    slow = [reference.Modem(**shape, first_rate=modem.first_rate) for modem in gateway.modems]
    for _ in range(3):
        starts = rng.integers(0, 400, 4)
        symbols = rng.integers(5, 20, 4)
        _, iq = collision(gateway, rng, starts, symbols, gaussian(rng, 4), 12)
        for ours, literal in zip(
            gateway.demodulate(iq, starts, symbols), reference.pd_sic(slow, iq, starts, symbols, steps), strict=True
        ):
            np.testing.assert_array_equal(ours, literal)
