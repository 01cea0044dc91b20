"""What an expert would write without this library: batched, blocked for the cache, and all in complex64."""

import math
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


def numpy_pd_sic(modems: list[Modem], iq: Array, starts: list[int], symbols: int, phases: int) -> list[Array]:
    """Algorithm 1 as written, batched over symbols; each trial transforms only the symbols that are still open."""
    stream, length, bins, tones = iq.copy(), modems[0].length, 2 ** modems[0].sf, modems[0].tones
    downs = [down_chirps(modem) / np.float32(np.sqrt(length)) for modem in modems]
    frames = [stream[start : start + symbols * length].reshape(symbols, length) for start in starts]
    waves = np.exp(2j * np.pi * np.outer(np.arange(bins), np.arange(length)) / length).astype(np.complex64)
    step, beta = _block_rows(modems[0]), 2 - 2 * np.cos(np.pi / phases)
    blocks = [slice(start, start + step) for start in range(0, symbols, step)]

    def spectra(user: int, rows: Array) -> Array:
        return scipy.fft.fft(rows[:, None] * downs[user], overwrite_x=True)

    def energy_at(y: Array, peaks: Array) -> Array:
        return (np.abs(y[np.arange(len(y))[:, None], peaks // bins, peaks % bins]) ** 2).sum(axis=1)

    def search(user: int) -> tuple[Array, Array]:
        peaks, energies = np.empty((symbols, tones), np.int64), np.empty(symbols, np.float32)
        for block in blocks:
            y = spectra(user, frames[user][block])
            _partition(y, bins, peaks[block])
            energies[block] = energy_at(y, peaks[block])
        return peaks, energies

    def cancel(user: int, rows: Array, peaks: Array, energies: Array) -> None:
        rebuilt = (downs[user].conj()[peaks // bins] * waves[peaks % bins]).sum(axis=1) * np.sqrt(energies / tones)[
            :, None
        ]
        left = np.arange(len(rows))
        for turn in np.exp(2j * np.pi * np.arange(phases) / phases).astype(np.complex64):
            trial = rows[left] - turn * rebuilt[left]
            passed = energy_at(spectra(user, trial), peaks[left]) < beta * energies[left]
            rows[left[passed]], left = trial[passed], left[~passed]
            if not left.size:
                return

    found = [search(user) for user in range(len(modems))]
    for place, user in enumerate(np.argsort([-energies.sum() for _, energies in found])):
        if place:
            found[user] = search(user)
        for block in blocks if place < len(modems) - 1 else []:
            cancel(user, frames[user][block], found[user][0][block], found[user][1][block])
    return [peaks for peaks, _ in found]


def numpy_simulation(modem: Modem, m: float, variance: float) -> Callable[[np.random.Generator, int], float]:
    """The BER of one link in Nakagami fading, with every tone and every binomial looked up in a table."""
    slow, count = reference.Modem(modem.sf, modem.rates, modem.tones), modem.rates << modem.sf
    waves = np.array([slow.tone(index) for index in range(count)], np.complex64)
    binomials = np.array([[math.comb(index, place + 1) for index in range(count)] for place in range(modem.tones)])
    detect, ranks, step = with_scipy(modem), 1 << modem.bits_per_symbol, 1000

    def block(rng: np.random.Generator) -> int:
        sent = rng.integers(0, ranks, step)
        iq = rng.standard_normal((step, 2 * modem.length), np.float32).view(np.complex64)
        iq *= np.float32(math.sqrt(variance / 2))
        gains = np.sqrt(rng.gamma(m, 1 / (m * modem.length * modem.tones), step)) * np.exp(
            2j * np.pi * rng.random(step)
        )
        left, indices = sent.copy(), []
        for column in binomials[::-1]:
            indices.append(np.searchsorted(column, left, "right") - 1)
            left -= column[indices[-1]]
        iq += waves[indices].sum(axis=0) * gains.astype(np.complex64)[:, None]
        found = binomials[np.arange(modem.tones), np.sort(detect(iq))].sum(axis=1) % ranks
        return int(np.bitwise_count(found ^ sent).sum())

    return lambda rng, symbols: sum(block(rng) for _ in range(symbols // step)) / (symbols * modem.bits_per_symbol)
