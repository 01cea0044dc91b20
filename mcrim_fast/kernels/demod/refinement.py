"""Refinement of the candidates that `coarse_pass` finds: their Y as float32 dot products, and their true order."""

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

_PADDING = 2 * LANES + 4  # entries past the last candidate that `order_by` and `refine` may touch


class Candidates(NamedTuple):
    """It lists, for each lane of a batch, the bins that may be among those wanted."""

    counts: Ints  # may exceed `room`, and then the list is incomplete
    refined: Ints  # so many have their Y
    bins: Ints
    values: Samples
    powers: Floats  # until a bin is refined, its level
    order: Ints  # of one lane
    spare: Ints
    room: int


@allocating
def new_candidates(wanted: int) -> Candidates:
    room = 2 * wanted + 48  # more dot products would cost as much as the float32 engine
    width = room + _PADDING
    shape = (SHORT_LANES, width)
    counts = np.empty((2, SHORT_LANES), np.int32)
    return Candidates(
        counts=counts[0],
        refined=counts[1],
        bins=np.empty(shape, np.int32),
        values=np.empty(shape, np.complex64),
        powers=np.empty(shape, np.float32),
        order=np.empty(width, np.int32),
        spare=np.empty(2 * width, np.int32),
        room=room,
    )


@inline
def _add_neighbours(a: Vector, b: Vector) -> Vector:
    return even_pairs(a, b) + odd_pairs(a, b)


@inline
def _two_correlations(a: Any, b: Any) -> Vector:
    """Return `correlation_of` each, as a vector's first two complex numbers."""
    one = np.float32(1)
    sums = _add_neighbours(correlation_terms(a, one), correlation_terms(b, one))
    terms = STEP // 2  # that are left of each
    while terms > 1:
        sums = _add_neighbours(sums, sums)
        terms //= 2
    return sums


@stage
def refine(symbol: Samples, tones: Tones, scale: np.float32, lane: int, found: Candidates) -> None:
    """Compute Y of the lane's new candidates, four at a time, and list all by their power in `found.order`."""
    count = found.counts[lane]
    last = symbol.size - STEP
    chirps = tones.chirps
    bins = found.bins[lane]
    values = found.values[lane]
    powers = found.powers[lane]
    for first in range(found.refined[lane], count, 4):
        p = tones.starts[np.uintp(bins[first])]
        q = tones.starts[np.uintp(bins[min(first + 1, count - 1)])]
        r = tones.starts[np.uintp(bins[min(first + 2, count - 1)])]
        s = tones.starts[np.uintp(bins[min(first + 3, count - 1)])]
        x = load(symbol, last) * tail(symbol.size)
        zero = (splat(np.float32(0)), splat(np.float32(0)))
        swapped = swap_neighbours(x, x)
        a = correlate_step(x, swapped, chirps, p + last, zero)
        b = correlate_step(x, swapped, chirps, q + last, zero)
        c = correlate_step(x, swapped, chirps, r + last, zero)
        d = correlate_step(x, swapped, chirps, s + last, zero)
        for n in range(0, last, STEP):
            x = load(symbol, n)
            swapped = swap_neighbours(x, x)
            a = correlate_step(x, swapped, chirps, p + n, a)
            b = correlate_step(x, swapped, chirps, q + n, b)
            c = correlate_step(x, swapped, chirps, r + n, c)
            d = correlate_step(x, swapped, chirps, s + n, d)
        store(values, first, _two_correlations(a, b) * scale)
        store(values, first + 2, _two_correlations(c, d) * scale)
    for place in range(found.refined[lane], count):
        at = np.uintp(place)
        values[at] *= chirps[np.uintp(tones.starts[np.uintp(bins[at])])]
        powers[at] = power(values[at])
    found.refined[lane] = count
    order_by(powers, bins, count, found.spare, found.order)


@inline
def write_strongest(lane: int, found: Candidates, bins: Indices, values: Samples) -> None:
    """Write the lane's strongest candidates and their Y. It must be the lane that was refined last."""
    count = min(found.counts[lane], bins.size)
    for i in range(count):
        place = np.uintp(found.order[i])
        bins[i] = found.bins[lane, place]
        values[i] = found.values[lane, place]
