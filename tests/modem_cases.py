"""The shapes and signals on which each stage of the modem is compared with the reference.

jit/test_targets.py runs those tests again for other CPUs and with bounds checks.
"""

import numpy as np
import pytest
from helpers import gaussian, random_bits
from hypothesis import strategies as st

from mcrim_fast import Modem, channel, reference

SHAPES = [
    *({"sf": sf, "rates": 4, "tones": 4} for sf in range(3, 14)),
    *({"sf": sf, "rates": 3, "tones": 2, "truncate": True} for sf in range(3, 13)),
    {"sf": 14, "rates": 1, "tones": 1},
    {"sf": 15, "rates": 2, "tones": 3, "first_rate": 32769},
    {"sf": 7, "rates": 130, "tones": 3},
    {"sf": 7, "rates": 8, "tones": 8, "first_rate": 123},
    {"sf": 12, "rates": 12, "tones": 8},
    {"sf": 12, "rates": 16, "tones": 16},
    {"sf": 3, "rates": 1, "tones": 7},
    {"sf": 6, "rates": 4, "tones": 150},
    *(
        {"sf": 7, "length": length, "truncate": truncate}
        for length in (139, 151, 251, 257, 1009)
        for truncate in (False, True)
    ),
]
BATCH_SHAPE = {"sf": 7, "rates": 4, "tones": 4}

each_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: "-".join(map(str, shape.values())))
each_batch_size = pytest.mark.parametrize("symbols", [0, 1, 2, 3, 15, 16, 17, 33, 67, 1501])


@st.composite
def shapes(draw):
    sf = draw(st.integers(3, 9))
    length = draw(st.sampled_from([n for n in range(2**sf + 1, 3 * 2**sf) if all(n % d for d in range(2, n))]))
    rates = draw(st.integers(1, 9))
    return {
        "sf": sf,
        "length": length,
        "rates": rates,
        "tones": draw(st.integers(1, min(40, rates * 2**sf - 1))),
        "first_rate": draw(st.integers(1, length - rates)),
        "truncate": draw(st.booleans()),
    }


def modem_and_reference(shape, engine="auto"):
    return Modem(**shape, detector="peak", engine=engine), reference.Modem(**shape)


def bits_with_extremes(rng, modem, symbols):
    """Returns random bits, but for the lowest rank in the first symbol and the highest in the last."""
    bits = random_bits(rng, modem, symbols)
    bits[: modem.bits_per_symbol] = 0
    bits[-modem.bits_per_symbol :] = 1
    return bits


def noisy_symbols(rng, modem, symbols):
    iq = modem.modulate(bits_with_extremes(rng, modem, symbols))
    return (iq + 0.2 * gaussian(rng, iq.size)).astype(np.complex64)


def collision(gateway, rng, starts, symbols, gains, ebn0_db):
    """gains[u] is one number, or one for each symbol."""
    width = gateway.modems[0].samples_per_symbol
    size = max(start + count * width for start, count in zip(starts, symbols, strict=True))
    iq = np.sqrt(channel.noise_variance(gateway.modems[0], ebn0_db)) * gaussian(rng, size)
    sent = []
    for modem, start, count, gain in zip(gateway.modems, starts, symbols, gains, strict=True):
        sent.append(random_bits(rng, modem, count))
        iq[start : start + count * width] += (modem.modulate(sent[-1]).reshape(count, width).T * gain).T.ravel()
    return sent, iq.astype(np.complex64)
