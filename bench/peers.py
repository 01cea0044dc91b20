"""What an expert would write without this library: batched, blocked for the cache, and all in complex64."""

from collections.abc import Callable
from typing import Any

import ducc0
import numba
import numpy as np
import pyfftw
import scipy.fft
from numpy.typing import NDArray

from mcrim_fast import Modem, reference

Array = NDArray[Any]
Detector = Callable[[Array], Array]
_BLOCK_POINTS = 1 << 16


def down_chirps(modem: Modem) -> Array:
    slow = reference.Modem(modem.sf, modem.rates, modem.tones)
    return np.conj([slow.chirp(modem.first_rate + row, 0) for row in range(modem.rates)]).astype(np.complex64)


def _block_rows(modem: Modem) -> int:
    return max(4, _BLOCK_POINTS // (modem.rates * modem.length))


def _blockwise(modem: Modem, pick: Callable[[Array, Array], None]) -> Detector:
    """`pick(symbols, out)` leaves each symbol's indices in any order."""
    step = _block_rows(modem)

    def detect(rows: Array) -> Array:
        out = np.empty((len(rows), modem.tones), np.int64)
        for start in range(0, len(rows), step):
            pick(rows[start : start + step], out[start : start + step])
        return out

    return detect


def _partition(spectra: Array, bins: int, out: Array) -> None:
    tones = out.shape[1]
    out[:] = np.abs(spectra[..., :bins]).reshape(len(out), -1).argpartition(-tones)[:, -tones:]


@numba.njit(fastmath=True)
def _square(row: Array, out: Array) -> None:
    for k in range(out.size):
        out[k] = row[k].real ** 2 + row[k].imag ** 2


@numba.njit(fastmath=True)
def _pop_largest(keys: Array) -> int:
    """Two branch-free sweeps over the powers' bits, both of which vectorise."""
    largest = place = np.int32(0)
    for k in range(keys.size):
        largest = max(largest, keys[k])
    for k in range(keys.size):
        place = max(place, np.int32(k) if keys[k] == largest else np.int32(0))
    keys[place] = 0
    return place


@numba.njit(fastmath=True)
def _compiled_top(spectra: Array, bins: int, out: Array) -> None:
    powers = np.empty((spectra.shape[1], bins), np.float32)
    keys = powers.reshape(-1).view(np.int32)
    for s in range(len(out)):
        for row in range(len(powers)):
            _square(spectra[s, row], powers[row])
        for i in range(out.shape[1]):
            out[s, i] = _pop_largest(keys)


def with_scipy(modem: Modem) -> Detector:
    down, bins = down_chirps(modem), 2**modem.sf
    return _blockwise(
        modem, lambda rows, out: _partition(scipy.fft.fft(rows[:, None] * down, overwrite_x=True), bins, out)
    )


def with_ducc0(modem: Modem) -> Detector:
    down, bins = down_chirps(modem), 2**modem.sf

    def pick(rows: Array, out: Array) -> None:
        dechirped = rows[:, None] * down
        _compiled_top(ducc0.fft.c2c(dechirped, axes=(2,), out=dechirped), bins, out)

    return _blockwise(modem, pick)


def with_pyfftw(modem: Modem) -> Detector:
    """A measured plan at the prime length."""
    down, bins = down_chirps(modem), 2**modem.sf
    source, target = (pyfftw.zeros_aligned((_block_rows(modem), *down.shape), np.complex64) for _ in range(2))
    plan = pyfftw.FFTW(source, target, flags=("FFTW_MEASURE",))
    pyfftw.forget_wisdom()  # or our own estimated plans would profit from the measuring

    def pick(rows: Array, out: Array) -> None:
        np.multiply(rows[:, None], down, out=source[: len(rows)])
        plan.execute()
        _compiled_top(target, bins, out)

    return _blockwise(modem, pick)
