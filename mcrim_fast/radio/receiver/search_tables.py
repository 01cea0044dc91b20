"""The search's tables in 16 bits, scaled so that no levelled chips can make a sum overflow."""

import math

import numpy as np

from mcrim_fast.jit.codelets import FOLDED_SPAN
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.coarse_pass import ONE
from mcrim_fast.kernels.sync.levelling import RMS, SPAN_CHIPS
from mcrim_fast.kernels.sync.probes import GRID_CHIPS, TUNING_GAIN, ProbeTables
from mcrim_fast.kernels.sync.search import PreambleTables
from mcrim_fast.modem import fixed_point, tables
from mcrim_fast.support.arrays import AnyArray, Ints

_MIN_TRANSFORM_SHARE = 0.85  # of a symbol; a shorter transform would leave too much out. At sf 5 it is 32/37
_MIN_LANES = 4  # among which any CPU spreads a correlation


def _in_halves(values: AnyArray) -> Ints:
    """Return complex values, rounded, as levelled chips are stored."""
    parts = np.rint(np.stack([values.real, values.imag], axis=-1))
    return np.ascontiguousarray(parts.astype(np.int16).view(np.int32)[..., 0])


def _max_norm(chips: int) -> float:
    """Return the largest norm of so many levelled chips. Those at each end may have all of their span's energy."""
    return RMS * math.sqrt(chips + 2 * SPAN_CHIPS)


def _probe_tables(chirps: AnyArray) -> ProbeTables:
    users, symbol_chips = chirps.shape
    size = 1 << math.ceil(math.log2(_MIN_TRANSFORM_SHARE * symbol_chips))
    probe_chips = min(int(FOLDED_SPAN * size), 2 * symbol_chips)
    grid, bins = tables.whole_transform(size)
    norms, scales = fixed_point.forward_scales(grid)
    twiddles = fixed_point.scaled_twiddles(grid, scales)

    max_folded_norm = math.sqrt(2) * TUNING_GAIN * _max_norm(probe_chips)
    amplitude = norms[0] / max_folded_norm
    conjugates = np.zeros((users, 2 * size), np.complex64)
    conjugates[:, :probe_chips] = amplitude * np.tile(chirps.conj(), 2)[:, :probe_chips]
    columns = grid.passes[0, 1]
    by_column = conjugates.reshape(users, -1, columns).transpose(0, 2, 1).reshape(users, -1)

    is_odd = np.arange(2)[:, None]
    read_chips = -(-probe_chips // GRID_CHIPS) * GRID_CHIPS
    tones = (ONE - 1) * np.exp(1j * np.pi * is_odd * np.arange(read_chips) / size)
    half_bins = np.rint((2 * bins + is_odd) * symbol_chips / size) % (2 * symbol_chips)

    gain = TUNING_GAIN * amplitude * scales[:-1].prod()
    mean_level = probe_chips * (gain * RMS) ** 2 / ONE
    peaks = thresholds.PEAKS_PER_USER * users + thresholds.SPARE_PEAKS
    min_snr = math.log(users * size / peaks)  # the powers of noise are exponential
    return ProbeTables(
        grid=grid._replace(twiddles=twiddles, back_twiddles=twiddles),
        weights=np.ascontiguousarray(fixed_point.as_weights(by_column)),
        tunings=_in_halves(np.stack([tones, 1j * tones], axis=1)),
        half_bins=half_bins.astype(np.int32),
        min_level=math.floor(min_snr * mean_level),
        max_peaks=math.ceil(thresholds.MAX_PEAK_SURPLUS * peaks),
        symbol_chips=symbol_chips,
    )


def preamble_tables(symbol_chips: int, rates: range) -> PreambleTables:
    """Return the tables for users whose preambles have these chirp rates."""
    chirps = tables.zadoff_chu(symbol_chips, rates, 1, symbol_chips).chirps
    half_bin_up = np.exp(1j * np.pi * np.arange(2 * symbol_chips) / symbol_chips)
    two_periods = np.tile(chirps, 2)
    # By Cauchy-Schwarz, a lane's sum is at most the norm of the chips times that of its share of the chirp.
    max_unit_sum = _max_norm(symbol_chips) * math.sqrt(symbol_chips / _MIN_LANES + 1)
    amplitude = np.iinfo(np.int32).max / max_unit_sum - 1
    preambles = PreambleTables(
        chirps=_in_halves(amplitude * np.stack([two_periods, two_periods * half_bin_up], axis=1)).ravel(),
        rates=np.array(rates),
        inverse_rates=np.array([pow(rate, -1, symbol_chips) for rate in rates]),
        snr_scale=np.float32(1 / (symbol_chips * (amplitude * RMS) ** 2)),
        probes=_probe_tables(chirps),
    )
    return pinned(preambles)
