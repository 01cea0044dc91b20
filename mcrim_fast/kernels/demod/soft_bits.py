"""Each bit's log-likelihood ratio, from the sets around the likeliest one.

The gain's phase is unknown. Its amplitude has a Gaussian prior of mean m, as sure as λ tones would make it. A set's
*weight* is its likelihood over that of the chosen set, and an *outsider* is a candidate that is not in the chosen set.

Sets with one tone swapped get a weight and a rank each. Those with two get only a weight, and those with more are
extrapolated; the bits of both count as random. All bins off the shortlist act as one more outsider.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, complex_sum, larger, load, one_if, splat, square_root, store
from mcrim_fast.kernels.demod import likelihood
from mcrim_fast.kernels.demod.likelihood import Overlaps, overlap
from mcrim_fast.kernels.mapping import unranking
from mcrim_fast.kernels.mapping.unranking import Binomials
from mcrim_fast.kernels.vectors import power, rough_exp
from mcrim_fast.support.arrays import Floats, Indices, Samples, Words

MAX_BIT_LLR = 20.0  # as `Modem.soft_bits` promises
_MIN_WEIGHT = math.exp(-MAX_BIT_LLR)
_MAX_WEIGHT = np.float32(1e20)  # it keeps the extrapolation within float32
_MIN_RANKED_SHARE = np.float32(0.002)  # of all other sets' weight; a lighter set is not worth ranking
_DOUBLE_SWAP_DEPTH = np.float32(7)  # in log-likelihood; double swaps this far under all single ones are skipped
_MAX_GAP = 7  # in noise amplitudes; erfc of it is under 1e-22, so the unlisted bins count for nothing
_FOUR_PI = 12.566  # I₀(2x) is about exp(2x) / √(4π·x + 1)

# Floors, which keep a quotient or a logarithm finite.
_MIN_SET_ENERGY = np.float32(1e-3)  # a tone has about 1
_MIN_NOISE_SHARE = np.float32(1e-4)  # of the window's energy
_MIN_WEIGHT_SHARE = np.float32(1e-6)  # of all sets' weight

_BITS_OF = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)

# The rows of `_Work.table`, which has a column for each outsider.
_REAL = 0  # of its Y
_IMAGINARY = 1
_OWN = 2  # its overlap with itself
_COUNT = 3  # how many bins it stands for
_CROSS = 4  # its overlap with all members
_SPARE = 5
_MEMBERS = 6  # from here on, a row of overlaps for each member, and then a row of its swaps' weights for each


class Prior(NamedTuple):
    mean: np.float32
    weight: np.float32


class _Work(NamedTuple):
    chosen: Indices
    trial: Indices
    values: Samples  # of the chosen
    outsiders: Indices
    table: Floats
    ranks: Words  # of the chosen set, and of a set with one swap
    flips: Floats  # for each bit of the rank's bytes, the weight of the sets in which it differs


@inline
def _scores(real: Any, imaginary: Any, energy: Any, prior: Prior) -> tuple[Any, Any]:
    """Return the likelihood of sets with this S and E, in noise of variance 1, as an exponent and a divisor."""
    length = square_root(real * real + imaginary * imaginary)
    gain = (length + prior.weight * prior.mean) / (larger(energy, splat(_MIN_SET_ENERGY)) + prior.weight)
    deviation = gain - prior.mean
    exponent = gain * (length * 2 - gain * energy) - deviation * deviation * prior.weight
    divisor = square_root(gain * length * _FOUR_PI + 1)
    return exponent, divisor


@inline
def _first_lane(vector: Any, spare: Floats) -> Any:
    store(spare, 0, vector)
    return spare[0]


@inline
def _joined_weights(total: Any, energy: Any, cross: Floats, best: Any, prior: Prior, table: Floats, at: int) -> Any:
    """Return the weights of a smaller set joined by each of these outsiders, but for the chosen set's divisor."""
    real, imaginary = load(table[_REAL], at) + total.real, load(table[_IMAGINARY], at) + total.imag
    energies = load(cross, at) * 2 + load(table[_OWN], at) + energy
    exponent, divisor = _scores(real, imaginary, energies, prior)
    return rough_exp(exponent - best) * load(table[_COUNT], at) / divisor


@inline
def _sum_lanes(vector: Any) -> Any:
    halves = complex_sum(vector)
    return halves.real + halves.imag


@inline
def _lay_out(bins: Indices, y: Samples, scale: Any, overlaps: Overlaps, work: _Work) -> int:
    """Fill the table with the outsiders. Return the number of outsiders."""
    table = work.table
    count = 0
    tones = work.chosen.size
    for row in range(_MEMBERS + tones):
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
        count += one_if(is_outside)  # else the next candidate overwrites the column
    for row in range(_CROSS):
        table[row, count] = 0
    for i in range(tones):
        for c in range(count):
            table[_MEMBERS + i, c] = overlap(overlaps, work.chosen[i], work.outsiders[c]).real
            table[_CROSS, c] += table[_MEMBERS + i, c]
    return count


@inline
def _added_energy(member: int, overlaps: Overlaps, chosen: Indices) -> Any:
    """Return what this member adds to the energy of the rest."""
    inner = np.float32(0)
    for other in chosen:
        inner += overlap(overlaps, chosen[member], other).real
    return np.float32(2) * inner - overlaps.own


@inline
def _double_swaps(
    total: Any, energy: Any, best: Any, min_exponent: Any, count: int, prior: Prior, overlaps: Overlaps, work: _Work
) -> Any:
    """Return the summed weight of the sets with two members swapped, but for the chosen set's divisor."""
    table = work.table
    chosen = work.chosen
    sums = splat(np.float32(0))
    cross = table[_SPARE]
    lanes = load(likelihood.LANE_NUMBERS, 0)
    for i in range(chosen.size):
        for j in range(i):
            rest = total - work.values[i] - work.values[j]
            shared = np.float32(2) * overlap(overlaps, chosen[i], chosen[j]).real
            left = energy - _added_energy(i, overlaps, chosen) - _added_energy(j, overlaps, chosen) + shared
            for c in range(count + 1):
                joiner = np.complex64(complex(table[_REAL, c], table[_IMAGINARY, c]))
                own = table[_OWN, c] + np.float32(2) * (
                    table[_CROSS, c] - table[_MEMBERS + i, c] - table[_MEMBERS + j, c]
                )
                # Outsiders come strongest first, so the second to join is no stronger than this one.
                max_total = np.sqrt(power(rest + joiner)) + np.sqrt(power(joiner))
                biased_total = max_total + prior.weight * prior.mean
                gain = biased_total / (left + own + overlaps.own + prior.weight)
                if c < count and gain * biased_total - prior.weight * prior.mean**2 - best < min_exponent:
                    continue
                start = c // LANES * LANES
                for at in range(start, count + 1, LANES):
                    others = load(table[_MEMBERS + i], at) + load(table[_MEMBERS + j], at)
                    store(cross, at, load(table[_CROSS], at) - others)
                for d in range(c + 1, count):
                    cross[d] += overlap(overlaps, work.outsiders[c], work.outsiders[d]).real
                for at in range(start, count + 1, LANES):
                    # Each pair counts once, so only later outsiders count. Two unlisted bins are half a pair.
                    own_share = 0.5 if c == count else 0
                    places_after = larger(lanes + np.float32(at - c + own_share), splat(np.float32(0)))
                    minus_share = larger(places_after * -1, splat(np.float32(-1)))
                    pairs = minus_share * -table[_COUNT, c]
                    sums = sums + _joined_weights(rest + joiner, left + own, cross, best, prior, table, at) * pairs
    return _sum_lanes(sums)


@inline
def _rank_swapped(place: int, newcomer: int, binomials: Binomials, work: _Work) -> None:
    """Write to `ranks[1]` the rank of the chosen set, with `newcomer` for the member in this place."""
    trial = work.trial
    chosen = work.chosen
    members_below = 0
    for i in range(chosen.size):
        members_below += one_if((i != place) & (chosen[i] < newcomer))
    for i in range(chosen.size):
        if i != place:
            moves_down = one_if(i > place)
            moves_up = one_if(chosen[i] > newcomer)
            trial[np.uintp(i - moves_down + moves_up)] = chosen[i]
    trial[np.uintp(members_below)] = newcomer
    unranking.rank_of(trial, binomials, work.ranks[1])


@inline
def _add_flips(weight: Any, octets: int, work: _Work) -> None:
    """Add the weight to each bit in which the two ranks differ."""
    for octet in range(octets):
        word = work.ranks[0, octet >> 3] ^ work.ranks[1, octet >> 3]
        pattern = (word >> np.uint64(8 * (octet & 7))) & np.uint64(255)
        first_bit = 8 * (octets - 1 - octet)
        for bit in range(8):
            work.flips[np.uintp(first_bit + bit)] += weight * _BITS_OF[pattern, bit]


@inline
def _write_llrs(all_weight: Any, common_weight: Any, octets: int, work: _Work, out: Floats) -> None:
    """Write each bit's LLR. Against the chosen set's bit stand its `flips`, and `common_weight` for all bits."""
    previous = np.float32(-1)
    llr = np.float32(0)
    for bit in range(out.size):
        against = work.flips[8 * octets - out.size + bit] + common_weight
        place = out.size - 1 - bit
        if against != previous:  # neighbours often share a weight, and the logarithm is slow
            previous = against
            in_favour = max(all_weight - against, _MIN_WEIGHT_SHARE * all_weight)
            llr = np.log(in_favour / against)
        is_one = (work.ranks[0, place >> 6] >> np.uint64(place & 63)) & np.uint64(1)
        out[bit] = llr if is_one else -llr


@inline
def _one_symbol(
    bins: Indices,
    y: Samples,
    window_energy: Any,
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
        energy = energy + (_added_energy(i, overlaps, chosen) + overlaps.own) / np.float32(2)
    # From here on, the noise has variance 1.
    residual_energy = max(window_energy - power(total) / energy, _MIN_NOISE_SHARE * window_energy)
    noise = residual_energy / np.float32(samples - 1)
    scale = np.float32(1) / np.sqrt(noise)
    prior = Prior(np.float32(given.mean * scale), given.weight)
    total = total * scale
    for i in range(tones):
        work.values[i] *= scale
    count = _lay_out(bins, y, scale, overlaps, work)

    # The unlisted bins count as many as there are, by the chance that a tone is as weak as they.
    gain = (np.sqrt(power(total)) + prior.weight * prior.mean) / (energy + prior.weight)
    tone_amplitude = np.sqrt(gain * gain * overlaps.own + np.float32(0.5))
    gap = tone_amplitude - np.sqrt(power(y[-1]) / overlaps.own) * scale
    unlisted_bins = overlaps.last[-1] + 1 - bins.size
    table[_COUNT, count] = unlisted_bins * 0.5 * math.erfc(gap) if gap < _MAX_GAP else 0

    # The weights of the sets with one swap, then with two, then with more.
    exponents, divisors = _scores(splat(total.real), splat(total.imag), splat(energy), prior)
    best = _first_lane(exponents, table[_SPARE])
    divisor = _first_lane(divisors, table[_SPARE])
    sums = splat(np.float32(0))
    for i in range(tones):
        rest = total - work.values[i]
        left = energy - _added_energy(i, overlaps, chosen)
        for at in range(0, count + 1, LANES):
            store(table[_SPARE], at, load(table[_CROSS], at) - load(table[_MEMBERS + i], at))
            weights = _joined_weights(rest, left, table[_SPARE], best, prior, table, at) * divisor
            store(table[_MEMBERS + tones + i], at, weights)
            sums = sums + weights
    singles = _sum_lanes(sums) + np.float32(_MIN_WEIGHT)
    min_exponent = np.log(singles) - _DOUBLE_SWAP_DEPTH
    term = _double_swaps(total, energy, best, min_exponent, count, prior, overlaps, work) * divisor
    random_weight = term
    growth = term / singles * np.float32(4) / np.float32(max(tones - 1, 1))
    for swaps in range(3, tones + 1):
        term = min(term * growth * np.float32((tones - swaps + 1) / swaps**2), _MAX_WEIGHT)
        random_weight += term
    all_weight = np.float32(1) + singles + random_weight

    # Each set with one swap speaks against the bits that it flips.
    unranking.rank_of(chosen, binomials, work.ranks[0])
    octets = -(-out.size // 8)
    for bit in range(8 * octets):
        work.flips[bit] = 0
    for i in range(tones):
        weights = table[_MEMBERS + tones + i]
        unlisted = weights[count] / np.float32(max(count, 1))  # its bits are like those of any outsider
        for c in range(count):
            weight = weights[c] + unlisted
            if weight < _MIN_RANKED_SHARE * (singles + random_weight) or weight < _MIN_WEIGHT:
                random_weight += weight
                continue
            _rank_swapped(i, work.outsiders[c], binomials, work)
            _add_flips(weight, octets, work)
    common_weight = random_weight / np.float32(2) + np.float32(_MIN_WEIGHT) * all_weight
    _write_llrs(all_weight, common_weight, octets, work, out)


@stage
def _all_symbols(
    bins: Indices,
    y: Samples,
    energies: Floats,
    samples: int,
    prior: Prior,
    overlaps: Overlaps,
    binomials: Binomials,
    search: likelihood.Work,
    work: _Work,
    out: Floats,
) -> None:
    for s in range(len(out)):
        if power(y[s, 0]) > 0:
            likelihood.decide(bins[s], y[s], overlaps, search, work.chosen, work.values)
            _one_symbol(bins[s], y[s], energies[s], samples, prior, overlaps, binomials, work, out[s])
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
    overlaps: Overlaps,
    binomials: Binomials,
    out: Floats,
) -> int:
    """Write ln P(1) / P(0) of each bit, from each symbol's shortlist `bins`, their Y, and its window's energy."""
    tones = overlaps.last.size
    listed = bins.shape[1]
    words = binomials.table.shape[2]
    columns = (listed - tones) // LANES * LANES + LANES
    work = _Work(
        chosen=np.empty(tones, np.int64),
        trial=np.empty(tones, np.int64),
        values=np.empty(tones, np.complex64),
        outsiders=np.empty(listed + 1, np.int64),
        table=np.empty((_MEMBERS + 2 * tones, columns), np.float32),
        ranks=np.empty((2, words), np.uint64),
        flips=np.empty(64 * words, np.float32),
    )
    search = likelihood.new_work(tones, listed)
    part = slice(first, stop)
    _all_symbols(bins[part], y[part], energies[part], samples, prior, overlaps, binomials, search, work, out[part])
    return 0
