"""The tables that the kernels read, computed once in float64."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.jit.simd import LANES
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.support.arrays import Indices

_MIN_TRANSFORM_POINTS = 16  # two passes of radix 4


class ChirpSet(NamedTuple):
    """Tone (rate, k) is chirps[rate] advanced cyclically by shifts[rate, k] and rotated to start at phase 0."""

    chirps: NDArray[np.complex128]  # (rates, period)
    shifts: Indices  # (rates, bins)
    samples: int  # how many of a period's samples are sent


def zadoff_chu(length: int, rates: range, bins: int, samples: int) -> ChirpSet:
    """Return the Zadoff-Chu chirps of these rates, and the cyclic shift that puts a tone in each bin."""
    n = np.arange(length)
    turns = np.outer(rates, n * (n + 1) // 2 % length) % length
    inverses = [pow(rate, -1, length) for rate in rates]
    roots_of_unity = np.exp(2j * np.pi * n / length)
    shifts = np.outer(inverses, np.arange(bins)) % length
    return ChirpSet(roots_of_unity[turns], shifts, samples)


def lora(sf: int) -> ChirpSet:
    """Return the up-chirp from -B/2 to B/2, and its cyclic shifts."""
    size = 1 << sf
    n = np.arange(size)
    chirp = np.exp(1j * np.pi * (n * (n - size) % (2 * size)) / size)
    return ChirpSet(chirp[None], n[None], size)


def tones(chirp_set: ChirpSet) -> Tones:
    rates, period = chirp_set.chirps.shape
    starts = chirp_set.shifts + 2 * period * np.arange(rates)[:, None]
    two_periods = np.tile(chirp_set.chirps.astype(np.complex64), 2)
    return pinned(Tones(two_periods.ravel(), starts.astype(np.int32).ravel()))


def overlaps(chirp_set: ChirpSet, last: Indices) -> Overlaps:
    """Return the tones' inner products: Gauss sums, which depend only on the differences of rate and of bin.

    The rates must be evenly spaced.
    """
    rates, period = chirp_set.chirps.shape
    bins = chirp_set.shifts.shape[1]
    sent = chirp_set.chirps[:, : chirp_set.samples]
    relative = sent * sent[0].conj()
    by_rate_difference = np.concatenate([relative[:0:-1].conj(), relative])
    bin_differences = np.arange(-bins, bins) % period
    table = np.fft.ifft(by_rate_difference, period)[:, bin_differences]
    cross = np.abs(table.real)
    cross[rates - 1, bins] = 0  # a tone with itself
    cross[:, 0] = 0  # no two bins are this far apart
    result = Overlaps(
        table=table.astype(np.complex64).ravel(),
        sf=bins.bit_length() - 1,
        own=np.float32(chirp_set.samples / period),
        max_cross=np.float32(cross.max()),
        last=last,
    )
    return pinned(result)


def transform_size(period: int, samples: int) -> int:
    """Return the smallest power of two at which repairing the wrapped products is cheaper than doubling the size."""
    size = max(_MIN_TRANSFORM_POINTS, 1 << (period - 1).bit_length())
    excess = samples + period - 1 - size
    needs_no_repair = size == period or excess <= 0
    is_cheap_to_repair = excess**2 <= 4 * size  # there are about excess² / 4 repairs
    return size if needs_no_repair or is_cheap_to_repair else 2 * size


def _wrapped(chirp_set: ChirpSet, size: int) -> tuple[int, Indices, Indices]:
    """Return the first n + q that the filter holds, and the lags q and samples n whose sum falls outside it."""
    period = chirp_set.chirps.shape[1]
    samples = chirp_set.samples
    excess = 0 if size == period else max(0, samples + period - 1 - size)
    low = excess // 2
    pairs = [(q, n) for q in range(low) for n in range(min(low - q, samples))]
    high = excess - low
    pairs += [(period - 1 - q, samples - 1 - n) for q in range(high) for n in range(min(high - q, samples))]
    lags, positions = np.array(pairs, np.int64).reshape(-1, 2).T
    return low, lags, positions


def _correlation(chirp_set: ChirpSet, searched: int, order: Indices, slot_of_lag: Indices, slots: int) -> Correlation:
    """Return the tables to search indices below `searched`, for an engine with this order of frequencies and lags."""
    size = order.size
    bins = chirp_set.shifts.shape[1]
    rates = -(-searched // bins)
    chirps = chirp_set.chirps[:rates]
    shifts = chirp_set.shifts[:rates]
    period = chirp_set.chirps.shape[1]
    matched = chirps.conj() / math.sqrt(period)
    low, lags, positions = _wrapped(chirp_set, size)
    taps = matched[:, ((np.arange(size) - low) % size + low) % period]
    weights = matched[:, (lags + positions) % period] - taps[:, (lags + positions) % size]
    corners, corner_of_repair = np.unique(positions, return_inverse=True)

    places = (slot_of_lag[shifts] + slots * np.arange(rates)[:, None]).ravel()[:searched]
    tags = np.full(rates * slots, ~0, np.int32)
    penalties = np.full(rates * slots, -np.inf, np.float32)
    tags[places] = ~np.arange(searched)
    penalties[places] = 0
    correlation = Correlation(
        filters=np.ascontiguousarray(np.fft.ifft(taps)[:, order], np.complex64),
        repair_weights=np.ascontiguousarray(weights, np.complex64),
        repairs=np.column_stack([slot_of_lag[lags], corner_of_repair]).astype(np.int32),
        corners=corners.astype(np.int32),
        tags=tags.reshape(rates, slots),
        penalties=penalties.reshape(rates, slots),
        slots=places.astype(np.int32),
        phases=np.take_along_axis(chirps, shifts, axis=1).astype(np.complex64).ravel(),
    )
    return pinned(correlation)


def for_fftw(chirp_set: ChirpSet, searched: int) -> Correlation:
    period = chirp_set.chirps.shape[1]
    order = np.arange(transform_size(period, chirp_set.samples))
    slots = -(-period // LANES) * LANES
    return _correlation(chirp_set, searched, order, np.arange(period), slots)


def _radices(size: int) -> list[int]:
    """Return the radix of each pass, outermost first: at least two passes, of radix 8 as far as the size allows."""
    eights, left = divmod(size.bit_length() - 1, 3)
    fours = -left % 3
    if left == 1:  # 8·2 becomes 4·4
        eights -= 1
    radices = [8] * eights
    return radices[:1] + [4] * fours + radices[1:]


def whole_transform(size: int) -> tuple[Grid, Indices]:
    """Return passes that skip nothing, and the frequency that the first transform leaves in each place."""
    radices = _radices(size)
    twiddles: list[NDArray[np.complex128]] = []
    passes = []
    span = size
    for radix in radices:
        stride = span // radix
        first_twiddle = sum(map(len, twiddles))
        passes.append((radix, stride, first_twiddle))
        twiddles.append(np.exp(-2j * np.pi * np.outer(np.arange(stride), np.arange(radix)) / span).ravel())
        span = stride
    both_ways = np.concatenate(twiddles).astype(np.complex64)
    leaf = math.prod(radices[1:][-2:])
    grid = Grid(
        passes=np.array(passes, np.int64),
        twiddles=both_ways,
        back_twiddles=both_ways,
        whole_columns=size // radices[0],
        leaf=leaf,
        head_slots=size,
    )
    digit_reversed = np.arange(size).reshape(radices[::-1]).T.ravel()
    return pinned(grid), digit_reversed


def for_vector(chirp_set: ChirpSet, searched: int) -> tuple[Correlation, Grid]:
    period = chirp_set.chirps.shape[1]
    size = transform_size(period, chirp_set.samples)
    grid, digit_reversed = whole_transform(size)
    rows, columns = map(int, grid.passes[0, :2])
    row, column = np.divmod(np.arange(period), columns)
    _, repaired_lags, _ = _wrapped(chirp_set, size)
    needs_whole_column = np.union1d(column[size // 2 :], column[repaired_lags])
    whole = int(needs_whole_column.max(initial=-1)) + 1
    head = whole * (int(row[-1]) + 1)
    slot_in_head = row * whole + column
    slot_after_head = head + (column - whole) * (rows // 2) + row
    slot_of_lag = np.where(column < whole, slot_in_head, slot_after_head)
    slots = head + (columns - whole) * (rows // 2)
    grid = grid._replace(whole_columns=whole, head_slots=head)
    return _correlation(chirp_set, searched, digit_reversed, slot_of_lag, slots), grid
