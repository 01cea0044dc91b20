"""A tapped delay line whose taps move from symbol to symbol: a frame's paths, and the RAKE that combines them.

Taps come as (symbols + 2, TAPS), with a symbol added at each end. A *profile* is taps of unit energy in each symbol.
It says how the paths stand to each other, and leaves their common gain to the symbols.
"""

import numpy as np

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.jit.simd import load, splat, store
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.vectors import STEP, scaled
from mcrim_fast.support.arrays import Samples

TAPS = 32  # one a sample, in whole vectors. The first stays 0, so that the others reach as far to either side
MAIN_TAP = TAPS // 2  # tap t is the wave t - MAIN_TAP samples late
PADDING_SAMPLES = 64  # zeros on both sides of a wave, enough for a run and its taps
_RUN_SAMPLES = 4 * STEP  # that are rendered at once


def _one_path() -> Samples:
    """Return the profile that stands for a single path."""
    return np.empty((0, TAPS), np.complex64)


one_path = allocating(_one_path)
ONE_PATH = _one_path()


@allocating
def padded(samples: Samples) -> Samples:
    out = np.empty(samples.size + 2 * PADDING_SAMPLES, np.complex64)
    whole = samples.size - samples.size % STEP
    for n in range(PADDING_SAMPLES):
        out[n] = out[out.size - 1 - n] = 0
    for n in range(0, whole, STEP):
        store(out, PADDING_SAMPLES + n, load(samples, n))
    for n in range(whole, samples.size):
        out[PADDING_SAMPLES + n] = samples[n]
    return out


@stage
def extend_ends(taps: Samples) -> None:
    """Fill in the two added symbols, in a straight line."""
    last = len(taps) - 1
    for tap in range(TAPS):
        taps[0, tap] = np.float32(2) * taps[1, tap] - taps[2, tap]
        taps[last, tap] = np.float32(2) * taps[last - 1, tap] - taps[last - 2, tap]


@inline
def _interpolate(taps: Samples, time_symbols: float, first_tap: int, stop_tap: int, out: Samples) -> None:
    """Give each tap's value on the parabola whose means over the three nearest symbols are those symbols' taps."""
    nearest = min(max(int(time_symbols), 0), len(taps) - 3)
    t = np.float32(min(time_symbols - nearest, 1) - 0.5)  # after the last symbol, the taps stay
    linear = t * np.float32(0.5)
    quadratic = t * t * np.float32(0.5) - np.float32(1 / 24)
    for tap in range(first_tap & -STEP, stop_tap, STEP):
        before = load(taps, nearest * TAPS + tap)
        here = load(taps, (nearest + 1) * TAPS + tap)
        after = load(taps, (nearest + 2) * TAPS + tap)
        store(out, tap, here + (after - before) * linear + (after + before - here - here) * quadratic)


@stage
def _render(
    wave: Samples, taps: Samples, start: float, symbol_samples: float, all_taps: bool, present: Samples, out: Samples
) -> None:
    size = wave.size - 2 * PADDING_SAMPLES
    runs_per_update = max(1, int(symbol_samples) // (thresholds.TAP_UPDATES_PER_SYMBOL * _RUN_SAMPLES))
    piece_samples = _RUN_SAMPLES * runs_per_update
    first_tap, stop_tap = (1, TAPS) if all_taps else (MAIN_TAP, MAIN_TAP + 1)
    for first in range(0, size, piece_samples):
        _interpolate(taps, (first + piece_samples / 2 - start) / symbol_samples, first_tap, stop_tap, present)
        for n in range(first, min(first + piece_samples, size), _RUN_SAMPLES):
            a = b = c = d = splat(np.float32(0))
            for tap in range(first_tap, stop_tap):
                at = PADDING_SAMPLES + MAIN_TAP + n - tap
                gain = present[np.uintp(tap)]
                a = a + scaled(load(wave, at), gain)
                b = b + scaled(load(wave, at + STEP), gain)
                c = c + scaled(load(wave, at + 2 * STEP), gain)
                d = d + scaled(load(wave, at + 3 * STEP), gain)
            for i, part in enumerate((a, b, c, d)):
                store(out, n + i * STEP, part)


@allocating
def through(wave: Samples, taps: Samples, start: float, symbol_samples: float, all_taps: bool) -> Samples:
    """Return a `padded` wave as it leaves all taps, or the main one. Its first symbol begins at sample `start`."""
    size = wave.size - 2 * PADDING_SAMPLES
    out = np.empty(size + _RUN_SAMPLES, np.complex64)
    _render(wave, taps, start, symbol_samples, all_taps, np.empty(TAPS, np.complex64), out)
    return out[:size]


@allocating
def rake(samples: Samples, profile: Samples, start: float, symbol_samples: float) -> Samples:
    """Return the samples with all paths moved onto the main one, and added in phase, each as it is strong."""
    matched = np.zeros(profile.shape, np.complex64)
    for row in range(len(profile)):
        for tap in range(1, TAPS):
            matched[row, tap] = profile[row, TAPS - tap].conjugate()
    return through(padded(samples), matched, start, symbol_samples, True)
