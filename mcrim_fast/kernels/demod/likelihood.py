"""The likelihood rule: among a shortlist of bins, the L that share one channel gain best.

With S = Σ Y[s_i] and E = ‖Σ tone(s_i)‖², a set scores |S + λ·m|² / (E + λ), and its log-likelihood is that over the
noise variance. The gain has a Gaussian prior of mean m, as sure as λ tones would make it; λ = 0 is the plain GLRT.
A set is held as `members`, its places in the shortlist, which is sorted strongest first.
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
    splat,
    store,
)
from mcrim_fast.kernels.demod.top_l import order_by
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Bytes, Floats, Indices, Ints, Samples

_ANCHORS = 3  # the strongest bins, from whose phases the search may climb
_ROWS = 64  # of overlaps, kept for one symbol
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_MINUS_INFINITY = int(np.float32(-np.inf).view(np.int32))
TINY = np.float32(1e-6)
_BETTER = np.float32(1 + 1e-6)  # so that rounding cannot swap two sets back and forth


class Overlaps(NamedTuple):
    table: Samples  # inner products of tones over N, by the difference of their places, centred
    sf: int
    own: np.float32  # a tone's with itself
    most: np.float32  # the largest real part between two tones
    last: Indices  # the set of the largest rank that is sent


class Work(NamedTuple):
    """For one symbol. Arrays over its candidates are padded to whole vectors."""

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
    terms: Floats  # of `least_useful`


@inline
def overlap(overlaps: Overlaps, a: int, b: int) -> Any:
    """What a unit tone `a` adds to Y[b]."""
    rows = (a >> overlaps.sf) - (b >> overlaps.sf)
    return overlaps.table[np.uintp((overlaps.table.size >> 1) + a - b + (rows << overlaps.sf))]


@inline
def _minus_infinity_if(a: Vector, b: Vector) -> Vector:
    """In the lanes where a > b; else 0."""
    return from_bits(minus_one_if_above(a, b) & _MINUS_INFINITY)


@stage
def _sendable(bins: Indices, members: Ints, last: Indices) -> bool:
    """Ranks order as their sets do when read from the largest index down."""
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
def least_useful(
    bins: Indices, y: Samples, bias: Any, weight: Any, outsider: Any, overlaps: Overlaps, terms: Floats
) -> Any:
    """The |Y| that a bin needs to be in a set that beats the L strongest, if all others have at most `outsider`.

    `terms` takes what `may_matter` needs: for each member, |S| and E without it; then the score and a ceiling.
    """
    tones = overlaps.last.size
    two = np.float32(2)
    total = bias
    energy = weight + np.float32(tones) * overlaps.own
    top = -1
    for i in range(tones):
        total = total + y[i]
        top = max(top, bins[i])
        terms[i, 1] = 0
        for j in range(i):
            inner = two * overlap(overlaps, bins[i], bins[j]).real
            energy, terms[i, 1], terms[j, 1] = energy + inner, terms[i, 1] + inner, terms[j, 1] + inner
    terms[tones, 1] = 0
    if top >= overlaps.last[-1]:  # they may be a set that is never sent
        return np.float32(0)
    best = power(total) / max(energy, TINY)
    shared = np.float32(tones - 1) * overlaps.most
    least = np.float32(np.inf)
    several = np.float32(np.inf)
    along = np.float32(np.inf)
    longest = np.sqrt(power(bias)) + outsider
    for i in range(tones):
        terms[i, 0], terms[i, 1] = np.sqrt(power(total - y[i])), energy - terms[i, 1]
        least = min(least, np.sqrt(max(best * (terms[i, 1] - two * shared), np.float32(0))) - terms[i, 0])
        longest += np.sqrt(power(y[i])) if i < tones - 2 else np.float32(0)
        along = min(along, y[i].real * y[0].real + y[i].imag * y[0].imag)
    if tones > 1:  # two or more swaps
        several = np.sqrt(max(best * (np.float32(tones) * (overlaps.own - shared) + weight), np.float32(0))) - longest
    # Under `along`, a bin is not in the first climb's start; and if that holds all anchors, there is no other climb.
    along = along / np.sqrt(power(y[0])) if tones >= _ANCHORS else several
    terms[tones, 0] = best
    terms[tones, 1] = max(several, along)
    return min(least, several)


@inline
def may_matter(rival: Any, size: np.float32, bins: Indices, overlaps: Overlaps, terms: Floats, spare: Floats) -> bool:
    """Whether, with no prior, a bin of at most this |Y| could lead `search` away from the L strongest, at any phase."""
    tones = overlaps.last.size
    cross = np.float32(0)
    for i in range(tones):
        spare[i] = np.float32(2) * overlap(overlaps, rival, bins[i]).real
        cross += spare[i]
    matters = not size < terms[tones, 1]
    for i in range(tones):
        reach = terms[i, 0] + size
        matters |= reach * reach > terms[tones, 0] * (terms[i, 1] + cross - spare[i])
    return matters


@inline
def prepare(bins: Indices, y: Samples, overlaps: Overlaps, work: Work) -> None:
    last = (y.size - 1) // LANES * LANES
    store(work.reals, last, splat(np.float32(0)))
    store(work.imaginaries, last, splat(np.float32(0)))
    for c in range(y.size):
        work.reals[c] = y[c].real
        work.imaginaries[c] = y[c].imag
        work.places[c] = bins[c] + (bins[c] >> overlaps.sf << overlaps.sf)
    for at in range(0, _ROWS, LANES):
        store(work.owners, at, splat(np.int32(-1)))


@inline
def _row(member: int, count: int, overlaps: Overlaps, work: Work) -> int:
    """Where in `rows` this member's overlaps with all candidates start. They are looked up when first needed."""
    line = np.uintp(member & (_ROWS - 1))
    if work.owners[line] != member:
        work.owners[line] = member
        centre = (overlaps.table.size >> 1) - work.places[np.uintp(member)]
        row = work.rows[line]
        for c in range(count):
            row[c] = overlaps.table[np.uintp(centre + work.places[c])].real
    return int((member & (_ROWS - 1)) * work.rows.shape[1])


@inline
def _align(count: int, direction: Any, work: Work) -> None:
    """Start from the bins that reach furthest in one direction."""
    unit = direction * (np.float32(1) / max(np.sqrt(power(direction)), np.float32(1e-30)))
    for at in range(0, count, LANES):
        store(work.scores, at, load(work.reals, at) * unit.real + load(work.imaginaries, at) * unit.imag)
    order_by(work.scores, work.places, count, work.spare, work.trial)


@stage
def measure(y: Samples, members: Ints, overlaps: Overlaps, work: Work) -> Any:
    """S and E of a set; prepares `cross` and `barred` for its swaps."""
    total = np.complex64(0)
    energy = np.float32(0)
    lanes = load(LANE_NUMBERS, 0)
    for at in range(0, y.size, LANES):
        store(work.cross, at, splat(np.float32(0)))
        store(work.barred, at, _minus_infinity_if(lanes + at, splat(np.float32(y.size - 1))))
    for member in members:
        row = _row(member, y.size, overlaps, work)
        at = member & -LANES
        chosen = load(work.barred, at)
        place = lanes + (at - member)
        store(work.barred, at, chosen + _minus_infinity_if(splat(np.float32(0.5)), place * place))
        for at in range(0, y.size, LANES):
            store(work.cross, at, load(work.cross, at) + load(work.rows, row + at))
        total += y[np.uintp(member)]
    for member in members:
        energy += work.cross[np.uintp(member)]
    return total, energy


@inline
def swaps(y: Samples, leaving: int, total: Any, energy: Any, overlaps: Overlaps, work: Work) -> Any:
    """Score the sets with this member replaced by each candidate, into `scores`; returns the best."""
    row = _row(leaving, y.size, overlaps, work)
    rest = total - y[np.uintp(leaving)]
    top = splat(np.float32(-1))
    energy -= np.float32(2) * (work.cross[np.uintp(leaving)] - overlaps.own)
    for at in range(0, y.size, LANES):
        real, imaginary = load(work.reals, at) + rest.real, load(work.imaginaries, at) + rest.imag
        energies = larger((load(work.cross, at) - load(work.rows, row + at)) * 2 + energy, splat(TINY))
        scores = (real * real + imaginary * imaginary) / energies + load(work.barred, at)
        store(work.scores, at, scores)
        top = larger(scores, top)
    return largest(top)


@inline
def _best_sendable(bins: Indices, members: Ints, place: int, last: Indices, work: Work) -> Any:
    """The best of `scores` whose swap gives a set that can be sent, and its candidate."""
    kept = members[place]
    top = np.float32(-1)
    newcomer = 0
    for c in range(bins.size):
        members[place] = c
        if work.scores[c] > top and _sendable(bins, members, last):
            top = work.scores[c]
            newcomer = c
    members[place] = kept
    return top, newcomer


@inline
def _first_at(top: Any, count: int, scores: Floats) -> int:
    found = 0
    for at in range((count - 1) // LANES * LANES, -1, -LANES):
        lanes = ~lanes_above(splat(top), load(scores, at)) & ((1 << LANES) - 1)
        found = at + lowest_bit(lanes) if lanes else found
    return min(found, count - 1)


@stage
def _climb(bins: Indices, y: Samples, bias: Any, weight: Any, risky: bool, overlaps: Overlaps, work: Work) -> Any:
    """Make the best single swap in `trial` while the score grows; returns the score.

    risky: whether the list holds the largest index, without which every set can be sent.
    """
    members = work.trial[: work.members.size]
    best = np.float32(-0.5)
    for turn in range(2 * members.size + 4):
        total, energy = measure(y, members, overlaps, work)
        total = total + bias
        energy = energy + weight
        if turn == 0 and (not risky or _sendable(bins, members, overlaps.last)):
            best = power(total) / max(energy, TINY)
        top = best * _BETTER
        place = -1
        newcomer = 0
        candidate = 0
        for i in range(members.size):
            score = swaps(y, members[i], total, energy, overlaps, work)
            if risky and score > top:
                score, candidate = _best_sendable(bins, members, i, overlaps.last, work)
            better = score > top
            top = max(score, top)
            place = i if better else place
            newcomer = candidate if better else newcomer
        if place < 0:
            break
        if not risky:  # one more row of scores costs less than finding the best of each
            top = swaps(y, members[place], total, energy, overlaps, work)
            newcomer = _first_at(top, y.size, work.scores)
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
    if outsider < least_useful(bins, y, bias, weight, outsider, overlaps, work.terms):
        return True
    prepare(bins, y, overlaps, work)
    best = np.float32(-1)
    started = False
    risky = False
    for index in bins:
        risky |= index == overlaps.last[-1]
    for anchor in range(-1 if weight > 0 else 0, min(_ANCHORS, y.size)):
        explained = False
        for i in range(tones):
            explained |= started and members[i] == anchor
        if explained:
            continue
        _align(y.size, bias if anchor < 0 else y[anchor], work)
        score = _climb(bins, y, bias, weight, risky, overlaps, work)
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
            place += bins[np.uintp(members[j])] < index
        out[np.uintp(place)] = index
        if values.size:
            values[np.uintp(place)] = y[np.uintp(members[i])]


@allocating
def new_work(tones: int, listed: int) -> Work:
    width = (listed // LANES + 3) * LANES
    whole = np.empty((2, width), np.int32)
    floats = np.empty((5 + min(listed, _ROWS), width), np.float32)
    for row in range(len(floats)):
        for at in range(0, width, LANES):
            store(floats[row], at, splat(np.float32(0)))
    lists = np.empty(tones, np.int32), whole[0], whole[1], np.empty(2 * width, np.int32), np.empty(_ROWS, np.int32)
    terms = np.empty((tones + 1, 2), np.float32)
    return Work(*lists, floats[5:], floats[0], floats[1], floats[2], floats[3], floats[4], terms)


@inline
def decide(bins: Indices, y: Samples, overlaps: Overlaps, work: Work, out: Indices, values: Samples) -> bool:
    """One symbol's likeliest set that can be sent, ascending, and its Y if there is room; whether it was plain."""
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
    """`decide` for each symbol's shortlist `bins` and their Y."""
    work = new_work(out.shape[1], bins.shape[1])
    _choose(bins[first:stop], y[first:stop], overlaps, work, plain[first:stop], out[first:stop], values[first:stop])
    return 0
