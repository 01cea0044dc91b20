"""From bits to samples: unranking and synthesis."""

import numpy as np
import pytest
from workloads import SAMPLES, SFS, on_all_threads, random_bits

from mcrim_fast import Modem


@pytest.mark.parametrize("shape", [(7, 4, 2), (7, 4, 4), (7, 2, 8), (7, 8, 8), (12, 16, 16)], ids=str)
@pytest.mark.parametrize("stage", ["encode", "decode"])
def test_ranking(race, rng, scale, stage, shape):
    modem = Modem(*shape, detector="peak")
    symbols = scale(SAMPLES) // modem.length
    bits = random_bits(rng, modem, symbols)
    iq, given = modem.modulate(bits), bits if stage == "encode" else modem.encode(bits)
    race(lambda: getattr(modem, stage)(given), {"demodulate": lambda: modem.demodulate(iq)}, symbols=symbols)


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
