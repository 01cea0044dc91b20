"""Index sets to samples. A tone is a cyclic shift of its rate's chirp, turned so that it starts at phase 0."""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    complex_sum,
    load,
    pair_evens,
    pair_odds,
    splat,
    store,
    swap_neighbours,
    zip_low,
)
from mcrim_fast.support.arrays import Indices, Ints, Samples

_STEP = LANES // 2  # complex samples in a vector; no symbol is shorter
_TAILS = np.repeat(np.array([0, 1], np.float32), LANES)


class Tones(NamedTuple):
    chirps: Samples  # two periods of each rate's unit chirp, end to end
    starts: Ints  # where in `chirps` each index's tone begins


@inline
def tail(size: int) -> Vector:
    """1 in the lanes of the last vector of so many samples that the vectors before it do not cover; else 0."""
    return load(_TAILS, 2 * (size - 1 & _STEP - 1) + 2)


@inline
def energy_of(samples: Samples) -> Any:
    last = samples.size - _STEP
    x = load(samples, last)
    a, b = x * x * tail(samples.size), splat(np.float32(0))
    for n in range(0, last, _STEP):
        x = load(samples, n)
        a, b = b, a + x * x
    total = complex_sum(a + b)
    return total.real + total.imag


@inline
def scaled(samples: Vector, factor: np.complex64) -> Vector:
    """Interleaved complex samples times one complex number."""
    real, imaginary = np.float32(factor.real), np.float32(factor.imag)
    return samples * real + swap_neighbours(samples, samples) * zip_low(splat(-imaginary), splat(imaginary))


@inline
def product(x: Vector, y: Vector) -> Vector:
    """Of interleaved complex samples."""
    signs = zip_low(splat(np.float32(-1)), splat(np.float32(1)))
    return x * pair_evens(y, y) + swap_neighbours(x, x) * pair_odds(y, y) * signs


@inline
def multiply(first: Samples, second: Samples, out: Samples) -> None:
    """The first `second.size` products. `out` may be `first`."""
    whole = second.size - second.size % _STEP
    for n in range(0, whole, _STEP):
        store(out, n, product(load(first, n), load(second, n)))
    for n in range(whole, second.size):
        out[n] = first[n] * second[n]


@inline
def add_scaled(source: Samples, start: int, factor: np.complex64, keep: bool, out: Samples) -> None:
    """out = factor·source[start:], plus what it held if `keep`. The two may be one array."""
    last = out.size - _STEP
    # The last vector overlaps the one before, so it is computed before that one is stored.
    end = scaled(load(source, start + last), factor)
    if keep:
        end = end + load(out, last)
        for n in range(0, last, _STEP):
            store(out, n, load(out, n) + scaled(load(source, start + n), factor))
    else:
        for n in range(0, last, _STEP):
            store(out, n, scaled(load(source, start + n), factor))
    store(out, last, end)


@inline
def add_tone(tones: Tones, index: int, gain: np.complex64, keep: bool, out: Samples) -> None:
    """out = gain·tone, plus what it held if `keep`."""
    start = tones.starts[np.uintp(index)]
    add_scaled(tones.chirps, start, gain * tones.chirps[np.uintp(start)].conjugate(), keep, out)


@stage
def add_up(indices: Indices, tones: Tones, amplitude: np.complex64, out: Samples) -> None:
    for s in range(len(indices)):
        for i in range(indices.shape[1]):
            add_tone(tones, indices[s, i], amplitude, i > 0, out[s])


@kernel
def synthesize(first: int, stop: int, indices: Indices, tones: Tones, amplitude: float, out: Samples) -> int:
    add_up(indices[first:stop], tones, np.complex64(amplitude), out[first:stop])
    return 0


@stage
def _fade(first: int, stop: int, gains: Samples, rows: Samples) -> None:
    for s in range(first, stop):
        if rows.shape[1] >= _STEP:
            add_scaled(rows[s], 0, gains[s], False, rows[s])
        else:
            for n in range(rows.shape[1]):
                rows[s, n] *= gains[s]


@kernel
def fade(first: int, stop: int, gains: Samples, rows: Samples) -> int:
    """Multiply each row by its gain."""
    _fade(first, stop, gains, rows)
    return 0
