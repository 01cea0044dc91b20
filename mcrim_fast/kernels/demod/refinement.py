"""Settling what 16 bits leave open: Y of a few bins as float32 dot products, and their true order."""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.jit.simd import (
    LANES,
    SHORT_LANES,
    Vector,
    even_pairs,
    load,
    odd_pairs,
    splat,
    store,
    swap_neighbours,
)
from mcrim_fast.kernels.demod.top_l import order_by
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_terms, power, tail
from mcrim_fast.support.arrays import Floats, Indices, Ints, Samples

_SPARE = 2 * LANES + 4


class Contenders(NamedTuple):
    """For each lane of a batch, the bins that may be among those wanted."""

    counts: Ints  # may pass `room`, and then the list is not whole
    settled: Ints  # so many have their Y
    bins: Ints
    values: Samples
    powers: Floats  # until a bin is settled, its level
    order: Ints  # of one lane
    spare: Ints
    room: int


@allocating
def new_contenders(wanted: int) -> Contenders:
    room = 2 * wanted + 48  # more dot products would cost as much as the float32 engine
    width = room + _SPARE
    shape = (SHORT_LANES, width)
    counts = np.empty((2, SHORT_LANES), np.int32)
    lists = np.empty(shape, np.int32), np.empty(shape, np.complex64), np.empty(shape, np.float32)
    return Contenders(counts[0], counts[1], *lists, np.empty(width, np.int32), np.empty(2 * width, np.int32), room)


@inline
def _halved(a: Vector, b: Vector) -> Vector:
    return even_pairs(a, b) + odd_pairs(a, b)


@inline
def _four_correlations(a: Any, b: Any, c: Any, d: Any) -> Vector:
    """As `correlation_of`, in the first lanes of one vector. It takes 8 lanes or more, as the 16-bit engine does."""
    one = np.float32(1)
    four = _halved(
        _halved(correlation_terms(a, one), correlation_terms(b, one)),
        _halved(correlation_terms(c, one), correlation_terms(d, one)),
    )
    return _halved(four, four) if LANES == 16 else four


@stage
def settle(symbol: Samples, tones: Tones, scale: np.float32, lane: int, found: Contenders) -> None:
    """Give Y to the lane's new bins, four at a time, and put all in `order`."""
    count = found.counts[lane]
    last = symbol.size - STEP
    chirps = tones.chirps
    bins = found.bins[lane]
    values = found.values[lane]
    powers = found.powers[lane]
    for first in range(found.settled[lane], count, 4):
        p = tones.starts[np.uintp(bins[first])]
        q = tones.starts[np.uintp(bins[min(first + 1, count - 1)])]
        r = tones.starts[np.uintp(bins[min(first + 2, count - 1)])]
        s = tones.starts[np.uintp(bins[min(first + 3, count - 1)])]
        x = load(symbol, last) * tail(symbol.size)
        zero = (splat(np.float32(0)), splat(np.float32(0)))
        y = swap_neighbours(x, x)
        a = correlate_step(x, y, chirps, p + last, zero)
        b = correlate_step(x, y, chirps, q + last, zero)
        c = correlate_step(x, y, chirps, r + last, zero)
        d = correlate_step(x, y, chirps, s + last, zero)
        for n in range(0, last, STEP):
            x = load(symbol, n)
            y = swap_neighbours(x, x)
            a = correlate_step(x, y, chirps, p + n, a)
            b = correlate_step(x, y, chirps, q + n, b)
            c = correlate_step(x, y, chirps, r + n, c)
            d = correlate_step(x, y, chirps, s + n, d)
        store(values, first, _four_correlations(a, b, c, d) * scale)
    for place in range(found.settled[lane], count):
        at = np.uintp(place)
        values[at] *= chirps[np.uintp(tones.starts[np.uintp(bins[at])])]
        powers[at] = power(values[at])
    found.settled[lane] = count
    order_by(powers, bins, count, found.spare, found.order)


@inline
def write_strongest(lane: int, found: Contenders, bins: Indices, values: Samples) -> None:
    """The bins in `order`, with their Y."""
    count = min(found.counts[lane], bins.size)
    for i in range(count):
        place = np.uintp(found.order[i])
        bins[i] = found.bins[lane, place]
        values[i] = found.values[lane, place]
