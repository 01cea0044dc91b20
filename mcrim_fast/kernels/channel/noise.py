"""Gaussian noise from a counter: Philox4x32-10, then Box-Muller, in every SIMD lane.

Counter c gives samples 2c and 2c + 1, whatever the vector width. A sample's 64 bits are 40 for the radius, which
goes up to 7.5 standard deviations, and 23 for the angle.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    bits_of,
    from_bits,
    load,
    low_halves,
    splat,
    square_root,
    store,
    to_floats,
    zip_high,
    zip_low,
)
from mcrim_fast.support.arrays import Indices, Ints, Samples

GROUP = 32  # samples in the kernel's unit of work
_TILE_SAMPLES = 512
_LOW_WORD = 0xFFFFFFFF

# Philox4x32's published constants.
_MULTIPLIER_A = 0xD2511F53
_MULTIPLIER_C = 0xCD9E8D57
_KEY_STEP_LOW = 0x9E3779B9
_KEY_STEP_HIGH = 0xBB67AE85

# The layout of a float32.
_MANTISSA_BITS = 23
_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
_EXPONENT_BIAS = 127
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_BITS_OF_ONE = int(np.float32(1).view(np.int32))

# Polynomials, highest power first: a fit to ln(1 + x) / x for 1 + x from √½ to √2, and Taylor series in x².
_NODES = (np.polynomial.chebyshev.chebpts1(32) + 3) / math.sqrt(8) - 1
_LOG_OVER_X = tuple(np.polyfit(_NODES, np.log1p(_NODES) / _NODES, 8).astype(np.float32))
_SINE_OVER_X = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(6, -1, -1))
_COSINE = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


class Stream(NamedTuple):
    key: int
    name: int  # the counter's upper 64 bits


@inline
def _round(words: Any, key: int, number: int) -> Any:
    a, b, c, d = words
    first = (a & _LOW_WORD) * _MULTIPLIER_A
    second = (c & _LOW_WORD) * _MULTIPLIER_C
    a = (second >> 32) ^ b ^ (key + number * _KEY_STEP_LOW)
    c = (first >> 32) ^ d ^ ((key >> 32) + number * _KEY_STEP_HIGH)
    return a, second, c, first


@inline
def _five_rounds(words: Any, key: int, number: int) -> Any:
    """The rounds are written out, since LLVM leaves a loop rolled, and spreads the keys over the lanes each time."""
    words = _round(words, key, number)
    words = _round(words, key, number + 1)
    words = _round(words, key, number + 2)
    words = _round(words, key, number + 3)
    return _round(words, key, number + 4)


@inline
def philox(counter: Vector, stream: Stream) -> Any:
    """Return four 32-bit words for each 64-bit lane. Between rounds the upper halves hold junk, which is unused."""
    words = counter, counter >> 32, splat(stream.name), splat(stream.name >> 32)
    words = _five_rounds(words, stream.key, 0)
    a, b, c, d = _five_rounds(words, stream.key, 5)
    return low_halves(a), low_halves(b), low_halves(c), low_halves(d)


@inline
def _polynomial(x: Vector, coefficients: Any) -> Vector:
    total = splat(coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inline
def _minus_log(high: Vector, low: Vector) -> Vector:
    """Return -ln(u), for the u in (0, 1] that the upper 31 bits of `high` and the lower 9 of `low` make."""
    uniform = to_floats(high >> 1) + (to_floats(low & 511) + 0.5) * (1 / 512)  # u·2**31
    # Split u into 2**exponent·(1 + excess), with 1 + excess from √½ to √2.
    shifted = bits_of(uniform) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    excess = from_bits((shifted & _MANTISSA_MASK) + _BITS_OF_ROOT_HALF) - 1
    exponent = to_floats((shifted >> _MANTISSA_BITS) - (_EXPONENT_BIAS + 31))
    return exponent * -math.log(2) - excess * _polynomial(excess, _LOG_OVER_X)


@inline
def _add_gaussians(high: Vector, low: Vector, minus_log: Vector, deviation: float, out: Samples, at: int) -> None:
    # The angle covers a half turn, and the radius takes a random sign.
    magnitude = square_root(minus_log) * deviation
    radius = from_bits(bits_of(magnitude) ^ (high << 31))
    angle = (to_floats(low >> 9) - (2**22 - 0.5)) * (math.pi / 2**23)
    real = radius * _polynomial(angle * angle, _COSINE)
    imaginary = radius * angle * _polynomial(angle * angle, _SINE_OVER_X)
    store(out, at, load(out, at) + zip_low(real, imaginary))
    store(out, at + LANES // 2, load(out, at + LANES // 2) + zip_high(real, imaginary))


@stage
def _add_groups(stream: Stream, counter: int, lanes: Indices, deviation: float, work: Ints, out: Samples) -> None:
    """Add noise in three short loops over each tile: one long loop would wait for each chain of products."""
    highs = work[0]
    lows = work[1]
    logs = work[2]
    for start in range(0, out.size, _TILE_SAMPLES):
        size = min(_TILE_SAMPLES, out.size - start)
        for at in range(0, size, 2 * LANES):
            counters = load(lanes, 0) + (counter + (start + at) // 2)
            a, b, c, d = philox(counters, stream)
            store(highs, at, zip_low(a, c))
            store(highs, at + LANES, zip_high(a, c))
            store(lows, at, zip_low(b, d))
            store(lows, at + LANES, zip_high(b, d))
        for at in range(0, size, LANES):
            store(logs, at, bits_of(_minus_log(load(highs, at), load(lows, at))))
        for at in range(0, size, LANES):
            _add_gaussians(load(highs, at), load(lows, at), from_bits(load(logs, at)), deviation, out, start + at)


@kernel
def add_noise(first: int, stop: int, stream: Stream, position: int, deviation: float, out: Samples) -> int:
    """Add noise of variance deviation² to groups first..stop-1. `out` starts at the stream's even `position`."""
    lanes = np.empty(LANES, np.int64)
    padded = np.empty(GROUP, np.complex64)
    work = np.empty((3, _TILE_SAMPLES), np.int32)
    for lane in range(LANES):
        lanes[lane] = lane
    whole = max(first, min(stop, out.size // GROUP)) * GROUP
    _add_groups(stream, (position + first * GROUP) // 2, lanes, deviation, work, out[first * GROUP : whole])
    rest = out[whole : stop * GROUP]
    if rest.size:
        for n in range(GROUP):
            padded[n] = rest[min(n, rest.size - 1)]
        _add_groups(stream, (position + whole) // 2, lanes, deviation, work, padded)
        for n in range(rest.size):
            rest[n] = padded[n]
    return 0
