"""Partial top-L selection, in every SIMD lane at once.

A candidate is a 64-bit key: its power's bits above its index's complement. Integer order is then by power, with
ties to the lower index, and a sorting network needs only min and max. Candidates that could matter to some lane
wait in a queue; `drain` merges them, four at a time, into the ranking, whose row i holds each lane's i-th best.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, stage
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    any_at_least,
    bits_of,
    from_bits,
    join_halves,
    lanes_of,
    load,
    low_halves,
    minus_one_if_above,
    one_if,
    ordered,
    splat,
    store,
)
from mcrim_fast.support.arrays import AnyArray, Floats, Indices, Ints

QUEUE = 64  # offers allowed between two drains
_NOTHING = -1  # below every real key; it reads as index 0, so no key can point outside a table
_TAG_BITS = 32  # the lower half of a key
# Outside these powers, float32 may have overflowed or underflowed on the way.
_MIN_POWER_BITS = int(np.float32(1e-20).view(np.int32))
_MAX_POWER_BITS = int(np.float32(1e20).view(np.int32))
UNDECIDED = -1  # in a symbol's first index: it is silent, extreme or not finite, and the caller must look at it


class Selector(NamedTuple):
    queue: Indices  # QUEUE + 4 vectors
    ranking: Indices  # `keep` vectors, rounded up to a multiple of 4
    keep: int


@inline
def reset(selector: Selector) -> Vector:
    """Empty the ranking. Return the threshold: the power that a candidate needs to be queued."""
    for at in range(0, selector.ranking.size, LANES):
        store(selector.ranking, at, splat(_NOTHING))
    return splat(np.float32(0))


@inline
def offer(selector: Selector, queued: int, threshold: Vector, power: Vector, tags: Vector) -> Any:
    """Queue the candidates unless all are below the threshold. Return the new count."""
    store(selector.queue, queued * LANES, join_halves(bits_of(power), tags))
    return queued + one_if(any_at_least(power, threshold))  # a branch would mispredict


@inline
def _load_four(keys: AnyArray, at: int) -> Any:
    step = lanes_of(keys)
    return load(keys, at), load(keys, at + step), load(keys, at + 2 * step), load(keys, at + 3 * step)


@inline
def _sorted_bitonic(a: Vector, b: Vector, c: Vector, d: Vector) -> Any:
    """Sort four keys that rise and then fall, or the reverse, largest first."""
    a, c = ordered(a, c)
    b, d = ordered(b, d)
    a, b = ordered(a, b)
    c, d = ordered(c, d)
    return a, b, c, d


@inline
def merge(queue: AnyArray, queued: int, ranking: AnyArray) -> None:
    """Merge vectors of integer keys, of any width, into the ranking."""
    step = lanes_of(queue)
    for spare in range(3):
        store(queue, (queued + spare) * step, splat(queue.dtype.type(_NOTHING)))
    for group in range(0, queued, 4):
        a, b, c, d = _load_four(queue, group * step)
        # A sorting network for four keys.
        a, b = ordered(a, b)
        c, d = ordered(c, d)
        a, c = ordered(a, c)
        b, d = ordered(b, d)
        b, c = ordered(b, c)
        for at in range(0, ranking.size, 4 * step):
            w, x, y, z = _load_four(ranking, at)
            # The best four of the eight stay in these rows, and the others move on to the next.
            w, d = ordered(w, d)
            x, c = ordered(x, c)
            y, b = ordered(y, b)
            z, a = ordered(z, a)
            w, x, y, z = _sorted_bitonic(w, x, y, z)
            store(ranking, at, w)
            store(ranking, at + step, x)
            store(ranking, at + 2 * step, y)
            store(ranking, at + 3 * step, z)
            if at + 4 * step == ranking.size:
                break
            a, b, c, d = _sorted_bitonic(d, c, b, a)


@stage
def drain(selector: Selector, queued: int) -> Vector:
    """Merge the queue into the ranking; returns the new threshold."""
    queue, ranking, keep = selector
    merge(queue, queued, ranking)
    weakest, _ = ordered(load(ranking, (keep - 1) * LANES), splat(0))  # an empty place counts as power 0
    return from_bits(low_halves(weakest >> _TAG_BITS))


@stage
def pool_lanes(selector: Selector) -> None:
    """Merge the rankings of all lanes into lane 0, for an engine whose lanes hold bins of one symbol."""
    cursors, ranking, keep = selector
    for lane in range(LANES):
        cursors[lane] = lane
    pooled = cursors[LANES:]
    for place in range(keep):
        best = ranking[cursors[0]]
        winner = 0
        for lane in range(1, LANES):
            key = ranking[np.uintp(cursors[lane])]
            winner = lane if key > best else winner
            best = max(best, key)
        pooled[place] = best
        cursors[winner] += LANES
    for place in range(keep):
        ranking[place * LANES] = pooled[place]


@inline
def report(selector: Selector, lane: int, ascending: bool, out: Indices) -> bool:
    """Write one lane's indices, strongest first or ascending. If they cannot be trusted, mark them and return False."""
    ranking = selector.ranking
    strongest = ranking[np.uintp(lane)]
    weakest = ranking[np.uintp((out.size - 1) * LANES + lane)]
    is_in_range = _MIN_POWER_BITS <= (strongest >> _TAG_BITS) <= _MAX_POWER_BITS
    if not (is_in_range and weakest >= 0):
        out[0] = UNDECIDED
        return False
    for i in range(out.size):
        tag = np.int32(ranking[np.uintp(i * LANES + lane)])
        place: Any = i
        if ascending:
            place = 0
            for j in range(out.size):
                other_tag = np.int32(ranking[np.uintp(j * LANES + lane)])
                place += one_if(other_tag > tag)
        out[np.uintp(place)] = ~tag
    return True


@stage
def order_by(keys: Floats, tags: Ints, count: int, spare: Ints, order: Ints) -> None:
    """List the places of one symbol's few keys, largest first, and equal ones by their tags.

    Each key counts those above it, which takes no branch. Arrays have room for 2·LANES more, and `spare` for double.
    """
    ranks = spare
    taken = spare[spare.size // 2 :]
    for at in range(0, count, 2 * LANES):
        a = load(keys, at)
        b = load(keys, at + LANES)
        zero = splat(np.int32(0))
        above_a = above_b = zero
        for other in range(count):
            key = splat(keys[other])
            above_a = above_a - minus_one_if_above(key, a)
            above_b = above_b - minus_one_if_above(key, b)
        store(ranks, at, above_a)
        store(ranks, at + LANES, above_b)
        store(taken, at, zero)
        store(taken, at + LANES, zero)
    # Equal keys share a rank, and then the ranks add up to less than 0 + 1 + ... + (count - 1).
    missing = count * (count - 1) // 2
    for c in range(count):
        order[np.uintp(np.uint32(ranks[c]))] = c
        missing = missing - ranks[c]
    if missing == 0:
        return
    for c in range(count):
        rank = np.uintp(np.uint32(ranks[c]))
        place = rank + np.uintp(np.uint32(taken[rank]))
        taken[rank] += 1
        while place > rank and tags[order[place - np.uintp(1)]] > tags[c]:
            order[place] = order[place - np.uintp(1)]
            place -= np.uintp(1)
        order[place] = c
