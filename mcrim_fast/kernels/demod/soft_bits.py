"""Each bit's log-likelihood ratio, from the sets around the likeliest one.

The gain's phase is unknown. Its size has a Gaussian prior of mean m, as sure as λ tones would make it. Sets with one
tone swapped are weighed and ranked one by one. Those with two are weighed, and those with more extrapolated; their bits
count as random. All bins off the shortlist act as one more candidate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, complex_sum, larger, load, splat, square_root, store
from mcrim_fast.kernels.demod import likelihood
from mcrim_fast.kernels.demod.likelihood import Overlaps, overlap
from mcrim_fast.kernels.mapping import unranking
from mcrim_fast.kernels.mapping.unranking import Binomials
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples, Words

MAX_RATIO = 20.0
_NEGLIGIBLE = np.float32(0.002)  # of the doubt
_BITS_OF = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)
_REAL, _IMAGINARY, _OWN, _COUNT, _CROSS, _SPARE, _ROWS = range(7)


class Prior(NamedTuple):
    mean: np.float32
    weight: np.float32


class _Work(NamedTuple):
    chosen: Indices
    trial: Indices
    values: Samples  # of the chosen
    outsiders: Indices
    table: Floats  # over the outsiders: rows as named above, then each member's overlaps, then its swaps' weights
    ranks: Words  # of the chosen, and of a rival
    flips: Floats  # for each bit of the rank's bytes, the weight of the sets in which it differs


@inline
def _exp(x: Any) -> Any:
    """Within 1% from -11 to 11, in a few multiplications."""
    low = larger(x, splat(np.float32(-60)))
    t = larger(low * -1, splat(np.float32(-30))) * np.float32(-1 / 256)
    value = (t * np.float32(0.5) + 1) * t + 1
    for _ in range(8):
        value = value * value
    return value


@inline
def _scores(real: Any, imaginary: Any, energy: Any, prior: Prior) -> tuple[Any, Any]:
    """Of sets with this sum and energy, in noise of variance 1: the exponent of the likelihood, and its divisor."""
    length = square_root(real * real + imaginary * imaginary)
    size = (length + prior.weight * prior.mean) / (larger(energy, splat(np.float32(1e-3))) + prior.weight)
    miss = size - prior.mean
    return size * (length * 2 - size * energy) - miss * miss * prior.weight, square_root(size * length * 12.566 + 1)


@inline
def _first(vector: Any, spare: Floats) -> Any:
    store(spare, 0, vector)
    return spare[0]


@inline
def _joined(total: Any, energy: Any, cross: Floats, best: Any, prior: Prior, table: Floats, at: int) -> Any:
    """The weights, over that of the chosen set, of a smaller set joined by each of these outsiders."""
    real, imaginary = load(table[_REAL], at) + total.real, load(table[_IMAGINARY], at) + total.imag
    exponent, divisor = _scores(real, imaginary, load(cross, at) * 2 + load(table[_OWN], at) + energy, prior)
    return _exp(exponent - best) * load(table[_COUNT], at) / divisor


@inline
def _sum(vector: Any) -> Any:
    halves = complex_sum(vector)
    return halves.real + halves.imag


@stage
def _lay_out(bins: Indices, y: Samples, scale: Any, overlaps: Overlaps, work: _Work) -> int:
    """Fills the table, and returns the number of outsiders."""
    table = work.table
    count = 0
    tones = work.chosen.size
    for row in range(_ROWS + tones):
        for at in range(0, table.shape[1], LANES):
            store(table[row], at, splat(np.float32(0)))
    for c in range(bins.size):
        is_outside = True
        for i in range(tones):
            is_outside &= bins[c] != work.chosen[i]
        work.outsiders[count] = bins[c]
        table[_REAL, count] = y[c].real * scale
        table[_IMAGINARY, count] = y[c].imag * scale
        table[_OWN, count] = overlaps.own
        table[_COUNT, count] = 1
        count += is_outside
    for row in range(_CROSS):
        table[row, count] = 0
    for i in range(tones):
        for c in range(count):
            table[_ROWS + i, c] = overlap(overlaps, work.chosen[i], work.outsiders[c]).real
            table[_CROSS, c] += table[_ROWS + i, c]
    return count


@inline
def _share(member: int, overlaps: Overlaps, chosen: Indices) -> Any:
    """What this member adds to the energy of the rest."""
    inner = np.float32(0)
    for other in chosen:
        inner += overlap(overlaps, chosen[member], other).real
    return np.float32(2) * inner - overlaps.own


@stage
def _double_swaps(
    total: Any, energy: Any, best: Any, least: Any, count: int, prior: Prior, overlaps: Overlaps, work: _Work
) -> Any:
    """The weight of all sets without two members. Outsiders come strongest first, so a bound ends each search."""
    table = work.table
    chosen = work.chosen
    sums = splat(np.float32(0))
    cross = table[_SPARE]
    lanes = load(likelihood.LANE_NUMBERS, 0)
    for i in range(chosen.size):
        for j in range(i):
            rest = total - work.values[i] - work.values[j]
            shared = np.float32(2) * overlap(overlaps, chosen[i], chosen[j]).real
            left = energy - _share(i, overlaps, chosen) - _share(j, overlaps, chosen) + shared
            for c in range(count + 1):
                joiner = np.complex64(complex(table[_REAL, c], table[_IMAGINARY, c]))
                own = table[_OWN, c] + np.float32(2) * (table[_CROSS, c] - table[_ROWS + i, c] - table[_ROWS + j, c])
                reach = np.sqrt(power(rest + joiner)) + np.sqrt(power(joiner))
                size = (reach + prior.weight * prior.mean) / (left + own + overlaps.own + prior.weight)
                if (
                    c < count
                    and size * (reach + prior.weight * prior.mean) - prior.weight * prior.mean**2 - best < least
                ):
                    continue
                start = c // LANES * LANES
                for at in range(start, count + 1, LANES):
                    others = load(table[_ROWS + i], at) + load(table[_ROWS + j], at)
                    store(cross, at, load(table[_CROSS], at) - others)
                for d in range(c + 1, count):
                    cross[d] += overlap(overlaps, work.outsiders[c], work.outsiders[d]).real
                for at in range(start, count + 1, LANES):
                    # Each pair counts once. Two unlisted bins are a pair too.
                    later = larger(lanes + np.float32(at - c + (0.5 if c == count else 0)), splat(np.float32(0)))
                    later = larger(later * -1, splat(np.float32(-1))) * -table[_COUNT, c]
                    sums = sums + _joined(rest + joiner, left + own, cross, best, prior, table, at) * later
    return _sum(sums)


@inline
def _rank_swapped(place: int, newcomer: int, binomials: Binomials, work: _Work) -> None:
    """Leaves in the second rank the bits in which it differs from the first."""
    trial = work.trial
    chosen = work.chosen
    filled = 0
    for i in range(chosen.size):
        filled += (i != place) & (chosen[i] < newcomer)
    for i in range(chosen.size):
        if i != place:
            trial[np.uintp(i - (i > place) + (chosen[i] > newcomer))] = chosen[i]
    trial[np.uintp(filled)] = newcomer
    unranking.rank_of(trial, binomials, work.ranks[1])


@stage
def _one_symbol(
    bins: Indices,
    y: Samples,
    energy_heard: Any,
    samples: int,
    given: Prior,
    overlaps: Overlaps,
    binomials: Binomials,
    work: _Work,
    out: Floats,
) -> None:
    table = work.table
    chosen = work.chosen
    tones = work.chosen.size
    total = np.complex64(0)
    energy = np.float32(0)
    for i in range(tones):
        total = total + work.values[i]
        energy = energy + (_share(i, overlaps, chosen) + overlaps.own) / np.float32(2)
    noise = max(energy_heard - power(total) / energy, np.float32(1e-4) * energy_heard) / np.float32(samples - 1)
    scale = np.float32(1) / np.sqrt(noise)
    prior = Prior(np.float32(given.mean * scale), given.weight)
    total = total * scale
    for i in range(tones):
        work.values[i] *= scale
    count = _lay_out(bins, y, scale, overlaps, work)
    size = (np.sqrt(power(total)) + prior.weight * prior.mean) / (energy + prior.weight)
    gap = np.sqrt(size * size * overlaps.own + np.float32(0.5)) - np.sqrt(power(y[-1]) / overlaps.own) * scale
    table[_COUNT, count] = (overlaps.last[-1] + 1 - bins.size) * 0.5 * math.erfc(gap) if gap < 7 else 0
    exponents, divisors = _scores(splat(total.real), splat(total.imag), splat(energy), prior)
    best = _first(exponents, table[_SPARE])
    divisor = _first(divisors, table[_SPARE])

    sums = splat(np.float32(0))
    for i in range(tones):
        rest = total - work.values[i]
        left = energy - _share(i, overlaps, chosen)
        for at in range(0, count + 1, LANES):
            store(table[_SPARE], at, load(table[_CROSS], at) - load(table[_ROWS + i], at))
            weights = _joined(rest, left, table[_SPARE], best, prior, table, at) * divisor
            store(table[_ROWS + tones + i], at, weights)
            sums = sums + weights
    singles = _sum(sums) + np.float32(math.exp(-MAX_RATIO))
    least = np.log(singles) - np.float32(7)
    term = random = _double_swaps(total, energy, best, least, count, prior, overlaps, work) * divisor
    growth = term / singles * np.float32(4) / np.float32(max(tones - 1, 1))
    for swaps in range(3, tones + 1):
        term = min(term * growth * np.float32((tones - swaps + 1) / swaps**2), np.float32(1e20))
        random += term
    whole = np.float32(1) + singles + random

    unranking.rank_of(chosen, binomials, work.ranks[0])
    octets = -(-out.size // 8)
    flips = work.flips
    for bit in range(8 * octets):
        flips[bit] = 0
    for i in range(tones):
        weights = table[_ROWS + tones + i]
        unlisted = weights[count] / np.float32(max(count, 1))  # its bits are like those of any outsider
        for c in range(count):
            weight = weights[c] + unlisted
            if weight < _NEGLIGIBLE * (singles + random) or weight < math.exp(-MAX_RATIO):
                random += weight
                continue
            _rank_swapped(i, work.outsiders[c], binomials, work)
            for octet in range(octets):
                word = work.ranks[0, octet >> 3] ^ work.ranks[1, octet >> 3]
                pattern = word >> np.uint64(8 * (octet & 7)) & np.uint64(255)
                for bit in range(8):
                    flips[np.uintp(8 * (octets - 1 - octet) + bit)] += weight * _BITS_OF[pattern, bit]
    random = random / np.float32(2) + np.float32(math.exp(-MAX_RATIO)) * whole
    last = np.float32(-1)
    ratio = np.float32(0)
    for bit in range(out.size):
        against = flips[8 * octets - out.size + bit] + random
        place = out.size - 1 - bit
        if against != last:
            last = against
            ratio = np.log(max(whole - against, np.float32(1e-6) * whole) / against)
        out[bit] = ratio if work.ranks[0, place >> 6] >> np.uint64(place & 63) & np.uint64(1) else -ratio


@stage
def _all_symbols(
    bins: Indices,
    y: Samples,
    energies: Floats,
    samples: int,
    prior: Prior,
    tables: tuple[Overlaps, Binomials],
    works: tuple[likelihood.Work, _Work],
    out: Floats,
) -> None:
    for s in range(len(out)):
        if power(y[s, 0]) > 0:
            likelihood.decide(bins[s], y[s], tables[0], works[0], works[1].chosen, works[1].values)
            _one_symbol(bins[s], y[s], energies[s], samples, prior, tables[0], tables[1], works[1], out[s])
        else:
            for bit in range(out.shape[1]):
                out[s, bit] = 0


@kernel
def ratios(
    first: int,
    stop: int,
    bins: Indices,
    y: Samples,
    energies: Floats,
    samples: int,
    prior: Prior,
    tables: tuple[Overlaps, Binomials],
    out: Floats,
) -> int:
    """For each symbol's shortlist `bins`, their Y, and its window's energy: ln P(1) / P(0) of each bit."""
    tones = tables[0].last.size
    listed = bins.shape[1]
    words = tables[1].table.shape[2]
    table = np.empty((_ROWS + 2 * tones, (listed - tones) // LANES * LANES + LANES), np.float32)
    sets = np.empty(tones, np.int64), np.empty(tones, np.int64), np.empty(tones, np.complex64)
    rest = np.empty(listed + 1, np.int64), table, np.empty((2, words), np.uint64), np.empty(64 * words, np.float32)
    works = likelihood.new_work(tones, listed), _Work(*(sets + rest))
    _all_symbols(bins[first:stop], y[first:stop], energies[first:stop], samples, prior, tables, works, out[first:stop])
    return 0
