"""Inputs and helpers that several benchmarks share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from peers import Array

from mcrim_fast import Gateway, Modem, Nakagami, channel
from mcrim_fast.channel.symbols import collide

SAMPLES = 1 << 21
SFS = range(6, 13)

# A gateway's band.
RATE = 2.4e6
SECONDS = 6
OFFSETS = np.arange(-700e3, 701e3, 200e3).tolist()
FRAMES = {7: 10, 8: 5, 9: 3, 10: 2, 11: 1, 12: 1}  # by sf, in each channel; together they last 70% of the time


def noise_rows(rng: np.random.Generator, modem: Modem, samples: int) -> Array:
    """Pure noise: the hardest input for a partial selection."""
    symbols = max(1, samples // modem.length // 32) * 32
    return rng.standard_normal((symbols, 2 * modem.length), np.float32).view(np.complex64)


def random_bits(rng: np.random.Generator, modem: Modem, symbols: int) -> Array:
    return rng.integers(0, 2, symbols * modem.bits_per_symbol, np.uint8)


def on_all_threads(call: Callable[[], Any]) -> Callable[[], Any]:
    def run() -> Any:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
        try:
            return call()
        finally:
            numba.set_num_threads(1)

    return run


def symbol_rows(rng: np.random.Generator, modem: Modem, samples: int, ebn0_db: float = 5) -> Array:
    symbols = max(1, samples // modem.length // 32) * 32
    return channel.apply(modem, modem.modulate(random_bits(rng, modem, symbols)), ebn0_db, seed=rng).reshape(
        symbols, -1
    )


def collision(rng: np.random.Generator, gateway: Gateway, symbols: int, ebn0_db: float) -> tuple[Array, list[int], int]:
    """Return arguments for `demodulate`: Nakagami-3 gains and starts within a symbol, the same at every length."""
    rng, channel_rng = rng.spawn(2)
    frames = [modem.modulate(random_bits(rng, modem, symbols)).reshape(1, symbols, -1) for modem in gateway.modems]
    iq, starts = collide(frames, Nakagami(3), channel_rng)
    noisy = channel.add_noise(iq[0], channel.noise_variance(gateway.modems[0], ebn0_db), rng)
    return noisy, starts[:, 0].tolist(), symbols
