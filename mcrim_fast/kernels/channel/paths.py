"""Multipath fading. Each path is a real filter and a gain: a sum of rays, computed at *knots* and interpolated."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import Vector, load, splat, store, zip_low
from mcrim_fast.kernels.vectors import STEP, product, scaled
from mcrim_fast.support.arrays import AnyArray, Doubles, Floats, Indices, Samples

_RUN_SAMPLES = 6 * STEP  # the six vectors of sums in `_filter`
_TILE_KNOTS = 4 * STEP  # the four vectors of sums in `_sum_rays`


class Paths(NamedTuple):
    filters: Floats  # (paths, span): path p is Σ filters[p, t]·x[n - latest + t]
    extents: Indices  # (paths, 2): the first tap that counts, and the end
    latest: int  # the longest delay, in samples
    cycles: Doubles  # each ray's Doppler shift, in cycles a sample
    spacing: int  # samples from knot to knot


@inline
def _splat_complex(value: np.complex64) -> Vector:
    return zip_low(splat(value.real), splat(value.imag))


@stage
def _copy(source: Samples, target: Samples, size: int) -> None:
    for n in range(size):
        target[n] = source[n]


@stage
def _filter(padded: Samples, taps: Floats, first: int, stop: int, out: Samples) -> None:
    """Taps a vector apart meet the same samples, so those stay in registers and each tap needs one load."""
    for n in range(0, out.size, _RUN_SAMPLES):
        a = b = c = d = e = f = splat(np.float32(0))
        for lane in range(first, first + STEP):
            at = n + lane
            u = load(padded, at)
            v = load(padded, at + STEP)
            w = load(padded, at + 2 * STEP)
            x = load(padded, at + 3 * STEP)
            y = load(padded, at + 4 * STEP)
            for t in range(lane, stop, STEP):
                z = load(padded, n + t + 5 * STEP)
                tap = taps[np.uintp(t)]
                a = a + u * tap
                b = b + v * tap
                c = c + w * tap
                d = d + x * tap
                e = e + y * tap
                f = f + z * tap
                u = v
                v = w
                w = x
                x = y
                y = z
        for i, part in enumerate((a, b, c, d, e, f)):
            store(out, n + i * STEP, part)


@stage
def _sum_rays(rays: AnyArray, tile_steps: AnyArray, phasors: Samples, knots: Samples) -> None:
    """Sum the rays at each knot. `phasors` rotates each ray within a tile, and `tile_steps` on to the next tile."""
    for knot in range(0, knots.size, _TILE_KNOTS):
        a = b = c = d = splat(np.float32(0))
        for r in range(rays.size):
            ray = np.complex64(rays[r])
            at = r * _TILE_KNOTS
            a = a + scaled(load(phasors, at), ray)
            b = b + scaled(load(phasors, at + STEP), ray)
            c = c + scaled(load(phasors, at + 2 * STEP), ray)
            d = d + scaled(load(phasors, at + 3 * STEP), ray)
            rays[r] *= tile_steps[r]
        for i, part in enumerate((a, b, c, d)):
            store(knots, knot + i * STEP, part)


@stage
def _interpolate(knots: Samples, spacing: int, ramp: Samples, size: int, gains: Samples) -> None:
    """Interpolate the knots linearly into `gains`, which has room for a vector more than `size`."""
    before = _splat_complex(knots[0])
    share = np.float32(1 / spacing)
    counting = load(ramp, 0)
    for number, start in enumerate(range(0, size, spacing)):
        after = _splat_complex(knots[np.uintp(number + 1)])
        slope = (after - before) * share
        for n in range(0, min(spacing, size - start), STEP):
            store(gains, start + n, before + slope * (counting + np.float32(n)))
        before = after


@stage
def _add_products(first: Samples, second: Samples, total: Samples) -> None:
    for n in range(0, total.size, STEP):
        store(total, n, load(total, n) + product(load(first, n), load(second, n)))


@kernel
def propagate(first: int, stop: int, iq: Samples, start: int, paths: Paths, amplitudes: Samples, out: Samples) -> int:
    """Pass each row of `iq` through the paths, with that row's (paths, rays) of `amplitudes`.

    A row begins at sample `start`, and zeros surround it.
    """
    size = iq.shape[1]
    ray_count = paths.cycles.size
    whole = -(-size // _RUN_SAMPLES) * _RUN_SAMPLES
    padded = np.zeros(whole + paths.filters.shape[1] + STEP, np.complex64)
    gains = np.zeros(whole + STEP, np.complex64)
    filtered = np.empty(whole, np.complex64)
    total = np.empty(whole, np.complex64)
    ramp = np.empty(STEP, np.complex64)
    tiles = (size // paths.spacing + 1) // _TILE_KNOTS + 1
    knots = np.empty(tiles * _TILE_KNOTS, np.complex64)
    phasors = np.empty(ray_count * _TILE_KNOTS, np.complex64)
    rays = np.empty(ray_count, np.complex128)
    tile_steps = np.empty(ray_count, np.complex128)
    starts = np.empty(ray_count, np.complex128)
    for n in range(STEP):
        ramp[n] = complex(n, n)
    for r in range(ray_count):
        angle = 2 * math.pi * paths.cycles[r]
        starts[r] = cmath.rect(1.0, angle * start)
        tile_steps[r] = cmath.rect(1.0, angle * paths.spacing * _TILE_KNOTS)
        for n in range(_TILE_KNOTS):
            phasors[r * _TILE_KNOTS + n] = cmath.rect(1.0, angle * paths.spacing * n)
    for row in range(first, stop):
        _copy(iq[row], padded[paths.latest :], size)
        total[:] = 0
        for p in range(len(paths.filters)):
            for r in range(ray_count):
                rays[r] = amplitudes[row, p, r] * starts[r]
            _sum_rays(rays, tile_steps, phasors, knots)
            _interpolate(knots, paths.spacing, ramp, size, gains)
            _filter(padded, paths.filters[p], paths.extents[p, 0], paths.extents[p, 1], filtered)
            _add_products(gains, filtered, total)
        _copy(total, out[row], size)
    return 0
