"""The likelihood rule: among a shortlist of bins, the L that share one channel gain best.

With S = Σ Y[s_i] and E = ‖Σ tone(s_i)‖², a set scores |S + λ·m|² / (E + λ), and its log-likelihood is that over the
noise variance. The gain has a Gaussian prior of mean m, as sure as λ tones would make it; λ = 0 is the plain GLRT.
A set is held as `members`, its places in the shortlist, which is sorted strongest first.
In the code, S is `total`, E is `energy`, λ is `weight` and λ·m is `bias`.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    from_bits,
    lanes_above,
    larger,
    largest,
    load,
    lowest_bit,
    minus_one_if_above,
    one_if,
    splat,
    store,
)
from mcrim_fast.kernels.demod.top_l import order_by
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Bytes, Floats, Indices, Ints, Samples

_ANCHORS = 3  # the strongest bins, from whose phases the search may climb
_CACHED_ROWS = 64  # of overlaps, kept for one symbol
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_MINUS_INFINITY = int(np.float32(-np.inf).view(np.int32))
TINY = np.float32(1e-6)  # the floor of an energy that is divided by
_MIN_AMPLITUDE = np.float32(1e-30)  # the floor of an amplitude that is divided by
_MIN_IMPROVEMENT = np.float32(1 + 1e-6)  # a ratio of scores, so that rounding cannot swap two sets back and forth

# The columns of `terms`. Row i describes the set without member i, and one more row the whole set.
_AMPLITUDE = 0  # |S|
_ENERGY = 1  # E
_SCORE = 0  # in the last row
_CEILING = 1  # in the last row: a bin of this |Y| or more may matter, whatever its overlaps


class Overlaps(NamedTuple):
    table: Samples  # inner products of tones over N, by the difference of their places, centred
    sf: int
    own: np.float32  # a tone's with itself
    max_cross: np.float32  # the largest real part between two tones
    last: Indices  # the set of the largest rank that is sent


class Work(NamedTuple):
    """It is the working memory for one symbol. Arrays over the candidates are padded to whole vectors."""

    members: Ints
    trial: Ints
    places: Ints  # where each candidate stands in the table of overlaps
    spare: Ints
    owners: Ints  # the candidate whose overlaps each of `rows` holds
    rows: Floats
    reals: Floats
    imaginaries: Floats
    cross: Floats  # each candidate's overlap with all members
    barred: Floats  # -inf for the members and the padding, else 0
    scores: Floats
    terms: Floats  # of `min_useful_amplitude`


@inline
def overlap(overlaps: Overlaps, a: int, b: int) -> Any:
    """Return what a unit tone `a` adds to Y[b]."""
    rows = (a >> overlaps.sf) - (b >> overlaps.sf)
    centre = overlaps.table.size >> 1
    return overlaps.table[np.uintp(centre + a - b + (rows << overlaps.sf))]


@inline
def _minus_infinity_if(a: Vector, b: Vector) -> Vector:
    """Return -inf in the lanes where a > b, and 0 in the others."""
    return from_bits(minus_one_if_above(a, b) & _MINUS_INFINITY)


@stage
def _is_sendable(bins: Indices, members: Ints, last: Indices) -> bool:
    """Return whether the set's rank is at most that of `last`. Ranks compare as sets do, from the largest index."""
    above = last[-1] + 1
    for place in range(last.size - 1, -1, -1):
        largest = -1
        for i in range(members.size):
            index = bins[np.uintp(members[i])]
            largest = max(largest, index if index < above else -1)
        if largest != last[place]:
            return bool(largest < last[place])
        above = largest
    return True


@stage
def min_useful_amplitude(
    bins: Indices, y: Samples, bias: Any, weight: Any, outsider: Any, overlaps: Overlaps, terms: Floats
) -> Any:
    """Return the |Y| that a bin needs to be in a set that beats the L strongest, if no other exceeds `outsider`.

    It also fills `terms`, for `may_matter`.
    """
    tones = overlaps.last.size
    zero = np.float32(0)
    two = np.float32(2)
    total = bias
    energy = weight + np.float32(tones) * overlaps.own
    largest_index = -1
    for i in range(tones):
        total = total + y[i]
        largest_index = max(largest_index, bins[i])
        terms[i, _ENERGY] = 0  # at first, the cross terms of member i
        for j in range(i):
            inner = two * overlap(overlaps, bins[i], bins[j]).real
            energy = energy + inner
            terms[i, _ENERGY] += inner
            terms[j, _ENERGY] += inner
    terms[tones, _CEILING] = 0
    if largest_index >= overlaps.last[-1]:  # the L strongest may be a set that is never sent
        return zero
    best = power(total) / max(energy, TINY)
    max_shared = np.float32(tones - 1) * overlaps.max_cross
    for_one_swap = np.float32(np.inf)
    for_more_swaps = np.float32(np.inf)
    min_projection = np.float32(np.inf)  # of a member on the strongest
    max_rest = np.sqrt(power(bias)) + outsider  # |S| of the other tones, after two or more swaps
    for i in range(tones):
        terms[i, _AMPLITUDE] = np.sqrt(power(total - y[i]))
        terms[i, _ENERGY] = energy - terms[i, _ENERGY]
        min_energy = terms[i, _ENERGY] - two * max_shared
        needed = np.sqrt(max(best * min_energy, zero)) - terms[i, _AMPLITUDE]
        for_one_swap = min(for_one_swap, needed)
        max_rest += np.sqrt(power(y[i])) if i < tones - 2 else zero
        projection = y[i].real * y[0].real + y[i].imag * y[0].imag
        min_projection = min(min_projection, projection)
    if tones > 1:
        min_energy = np.float32(tones) * (overlaps.own - max_shared) + weight
        for_more_swaps = np.sqrt(max(best * min_energy, zero)) - max_rest
    # A weaker bin is not in the first climb's start; and if that holds all anchors, there is no other climb.
    for_other_start = min_projection / np.sqrt(power(y[0])) if tones >= _ANCHORS else for_more_swaps
    terms[tones, _SCORE] = best
    terms[tones, _CEILING] = max(for_more_swaps, for_other_start)
    return min(for_one_swap, for_more_swaps)


@inline
def may_matter(
    candidate: Any, amplitude: np.float32, bins: Indices, overlaps: Overlaps, terms: Floats, spare: Floats
) -> bool:
    """Return whether a bin of at most this |Y|, at any phase, could lead `search` away from the L strongest.

    It assumes that the gain has no prior.
    """
    tones = overlaps.last.size
    cross = np.float32(0)
    for i in range(tones):
        spare[i] = np.float32(2) * overlap(overlaps, candidate, bins[i]).real
        cross += spare[i]
    matters = not amplitude < terms[tones, _CEILING]  # true for a NaN too
    for i in range(tones):
        max_total = terms[i, _AMPLITUDE] + amplitude
        energy = terms[i, _ENERGY] + cross - spare[i]
        matters |= max_total * max_total > terms[tones, _SCORE] * energy
    return matters


@inline
def prepare(bins: Indices, y: Samples, overlaps: Overlaps, work: Work) -> None:
    """Load one symbol's shortlist into `work`, and forget the overlaps of the symbol before."""
    last = (y.size - 1) // LANES * LANES
    store(work.reals, last, splat(np.float32(0)))
    store(work.imaginaries, last, splat(np.float32(0)))
    for c in range(y.size):
        work.reals[c] = y[c].real
        work.imaginaries[c] = y[c].imag
        work.places[c] = bins[c] + ((bins[c] >> overlaps.sf) << overlaps.sf)
    for at in range(0, _CACHED_ROWS, LANES):
        store(work.owners, at, splat(np.int32(-1)))


@inline
def _overlap_row(member: int, count: int, overlaps: Overlaps, work: Work) -> int:
    """Return where in `rows` this member's overlaps with all candidates start. They are looked up on first use."""
    line = np.uintp(member & (_CACHED_ROWS - 1))
    if work.owners[line] != member:
        work.owners[line] = member
        centre = (overlaps.table.size >> 1) - work.places[np.uintp(member)]
        row = work.rows[line]
        for c in range(count):
            row[c] = overlaps.table[np.uintp(centre + work.places[c])].real
    return int((member & (_CACHED_ROWS - 1)) * work.rows.shape[1])


@inline
def _align(count: int, direction: Any, work: Work) -> None:
    """Order the candidates in `trial` by their projection on this direction, as the start of a climb."""
    amplitude = max(np.sqrt(power(direction)), _MIN_AMPLITUDE)
    unit = direction * (np.float32(1) / amplitude)
    for at in range(0, count, LANES):
        store(work.scores, at, load(work.reals, at) * unit.real + load(work.imaginaries, at) * unit.imag)
    order_by(work.scores, work.places, count, work.spare, work.trial)


@stage
def measure_set(y: Samples, members: Ints, overlaps: Overlaps, work: Work) -> Any:
    """Return S and E of a set, and prepare `cross` and `barred` for its swaps."""
    total = np.complex64(0)
    energy = np.float32(0)
    lanes = load(LANE_NUMBERS, 0)
    for at in range(0, y.size, LANES):
        store(work.cross, at, splat(np.float32(0)))
        store(work.barred, at, _minus_infinity_if(lanes + at, splat(np.float32(y.size - 1))))
    for member in members:
        row = _overlap_row(member, y.size, overlaps, work)
        at = member & -LANES  # the start of the member's vector
        barred = load(work.barred, at)
        distance = lanes + (at - member)  # 0 in the member's own lane
        store(work.barred, at, barred + _minus_infinity_if(splat(np.float32(0.5)), distance * distance))
        for at in range(0, y.size, LANES):
            store(work.cross, at, load(work.cross, at) + load(work.rows, row + at))
        total += y[np.uintp(member)]
    for member in members:
        energy += work.cross[np.uintp(member)]
    return total, energy


@inline
def score_swaps(y: Samples, leaving: int, total: Any, energy: Any, overlaps: Overlaps, work: Work) -> Any:
    """Score the sets with this member replaced by each candidate, into `scores`. Return the best."""
    row = _overlap_row(leaving, y.size, overlaps, work)
    rest = total - y[np.uintp(leaving)]
    top = splat(np.float32(-1))
    energy -= np.float32(2) * (work.cross[np.uintp(leaving)] - overlaps.own)
    for at in range(0, y.size, LANES):
        real, imaginary = load(work.reals, at) + rest.real, load(work.imaginaries, at) + rest.imag
        cross = load(work.cross, at) - load(work.rows, row + at)
        energies = larger(cross * 2 + energy, splat(TINY))
        scores = (real * real + imaginary * imaginary) / energies + load(work.barred, at)
        store(work.scores, at, scores)
        top = larger(scores, top)
    return largest(top)


@inline
def _best_sendable(bins: Indices, members: Ints, place: int, last: Indices, work: Work) -> Any:
    """Return the best of `scores` whose swap gives a set that can be sent, and its candidate."""
    kept = members[place]
    top = np.float32(-1)
    newcomer = 0
    for c in range(bins.size):
        members[place] = c
        if work.scores[c] > top and _is_sendable(bins, members, last):
            top = work.scores[c]
            newcomer = c
    members[place] = kept
    return top, newcomer


@inline
def _first_at_least(top: Any, count: int, scores: Floats) -> int:
    found = 0
    for at in range((count - 1) // LANES * LANES, -1, -LANES):
        below = lanes_above(splat(top), load(scores, at))
        lanes = ~below & ((1 << LANES) - 1)
        found = at + lowest_bit(lanes) if lanes else found
    return min(found, count - 1)


@stage
def _climb(
    bins: Indices, y: Samples, bias: Any, weight: Any, may_be_unsendable: bool, overlaps: Overlaps, work: Work
) -> Any:
    """Make the best single swap in `trial` while the score grows. Return the score.

    may_be_unsendable: whether the list holds the largest index, without which every set can be sent.
    """
    members = work.trial[: work.members.size]
    best = np.float32(-0.5)
    max_swaps = 2 * members.size + 4  # it bounds the time; each member can be replaced twice over
    for step in range(max_swaps):
        total, energy = measure_set(y, members, overlaps, work)
        total = total + bias
        energy = energy + weight
        if step == 0 and (not may_be_unsendable or _is_sendable(bins, members, overlaps.last)):
            best = power(total) / max(energy, TINY)
        top = best * _MIN_IMPROVEMENT
        place = -1
        newcomer = 0
        candidate = 0
        for i in range(members.size):
            score = score_swaps(y, members[i], total, energy, overlaps, work)
            if may_be_unsendable and score > top:
                score, candidate = _best_sendable(bins, members, i, overlaps.last, work)
            better = score > top
            top = max(score, top)
            place = i if better else place
            newcomer = candidate if better else newcomer
        if place < 0:
            break
        if not may_be_unsendable:  # one more row of scores costs less than finding the best of each
            top = score_swaps(y, members[place], total, energy, overlaps, work)
            newcomer = _first_at_least(top, y.size, work.scores)
        best = top
        members[place] = newcomer
    return best


@stage
def search(bins: Indices, y: Samples, bias: Any, weight: Any, overlaps: Overlaps, work: Work) -> bool:
    """Climb from the prior's phase and from those of the strongest bins, but for bins that the best set explains.

    Returns whether the symbol was plain: the L strongest provably beat every other set, and no climb was needed.
    """
    members = work.members
    tones = work.members.size
    for i in range(tones):
        members[i] = i
    if y.size == tones:
        return True
    outsider = np.sqrt(power(y[tones]))
    if outsider < min_useful_amplitude(bins, y, bias, weight, outsider, overlaps, work.terms):
        return True
    prepare(bins, y, overlaps, work)
    best = np.float32(-1)
    started = False
    may_be_unsendable = False
    for index in bins:
        may_be_unsendable |= index == overlaps.last[-1]
    first_anchor = -1 if weight > 0 else 0  # -1 stands for the prior
    for anchor in range(first_anchor, min(_ANCHORS, y.size)):
        explained = False
        for i in range(tones):
            explained |= started and members[i] == anchor
        if explained:
            continue
        direction = bias if anchor < 0 else y[anchor]
        _align(y.size, direction, work)
        score = _climb(bins, y, bias, weight, may_be_unsendable, overlaps, work)
        if not started or score > best:
            best = score
            started = True
            for i in range(tones):
                members[i] = work.trial[i]
    return False


@inline
def write_ascending(bins: Indices, y: Samples, members: Ints, out: Indices, values: Samples) -> None:
    for i in range(members.size):
        index = bins[np.uintp(members[i])]
        place = 0
        for j in range(members.size):
            place += one_if(bins[np.uintp(members[j])] < index)
        out[np.uintp(place)] = index
        if values.size:
            values[np.uintp(place)] = y[np.uintp(members[i])]


@allocating
def new_work(tones: int, listed: int) -> Work:
    width = (listed // LANES + 3) * LANES
    integers = np.empty((2, width), np.int32)
    floats = np.empty((5 + min(listed, _CACHED_ROWS), width), np.float32)
    for row in range(len(floats)):
        for at in range(0, width, LANES):
            store(floats[row], at, splat(np.float32(0)))
    return Work(
        members=np.empty(tones, np.int32),
        trial=integers[0],
        places=integers[1],
        spare=np.empty(2 * width, np.int32),
        owners=np.empty(_CACHED_ROWS, np.int32),
        rows=floats[5:],
        reals=floats[0],
        imaginaries=floats[1],
        cross=floats[2],
        barred=floats[3],
        scores=floats[4],
        terms=np.empty((tones + 1, 2), np.float32),
    )


@inline
def decide(bins: Indices, y: Samples, overlaps: Overlaps, work: Work, out: Indices, values: Samples) -> bool:
    """Write one symbol's likeliest set that can be sent, ascending, and its Y unless `values` is empty.

    Returns whether the symbol was plain, as `search` does.
    """
    plain = search(bins, y, np.complex64(0), np.float32(0), overlaps, work)
    write_ascending(bins, y, work.members, out, values)
    return plain


@stage
def _choose(
    bins: Indices, y: Samples, overlaps: Overlaps, work: Work, plain: Bytes, out: Indices, values: Samples
) -> None:
    for s in range(len(out)):
        plain[s] = decide(bins[s], y[s], overlaps, work, out[s], values[s])


@kernel
def choose(
    first: int, stop: int, bins: Indices, y: Samples, overlaps: Overlaps, plain: Bytes, out: Indices, values: Samples
) -> int:
    """Run `decide` on each symbol's shortlist `bins` and their Y."""
    work = new_work(out.shape[1], bins.shape[1])
    _choose(bins[first:stop], y[first:stop], overlaps, work, plain[first:stop], out[first:stop], values[first:stop])
    return 0
