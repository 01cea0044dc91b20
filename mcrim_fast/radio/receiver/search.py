"""The search: finding candidates, which are places where a user's preamble seems to start."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.coarse_pass import ONE
from mcrim_fast.kernels.sync import search
from mcrim_fast.kernels.sync.acquisition import delay_chips_of
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.kernels.sync.lead_in import PREAMBLE_SYMBOLS
from mcrim_fast.kernels.sync.probes import GRID_CHIPS, ProbeTables
from mcrim_fast.modem import Modem, fixed_point, tables
from mcrim_fast.radio.receiver.acquisition import Acquirer
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Samples

_PROBES_PER_STEP = 48  # they fill whole vectors, on every CPU
STEP_SYMBOLS = 2 * _PROBES_PER_STEP - (PREAMBLE_SYMBOLS - 2)  # in which those probes can find a start
_TABLE_BYTES_PER_BIN = 768  # for each user
_MIN_PROBED_SHARE = 0.85  # of a probe's chips; the rest are left out, to halve its transform. At sf 5 it is 32/37
_CHIRP_AMPLITUDE = 0.999  # 16 bits cannot hold 1


class Candidate(NamedTuple):
    score: float  # the SNRs of its preamble's symbols, added up
    acquirer: Acquirer  # of its user
    sync: SyncEstimate  # fits the preamble alone: the whole bins of the offset are taken for a delay


def _probe_tables(chirps: AnyArray) -> ProbeTables:
    users, symbol_chips = chirps.shape
    size = 1 << math.ceil(math.log2(_MIN_PROBED_SHARE * symbol_chips))
    probe_chips = min(2 * size, 2 * symbol_chips // GRID_CHIPS * GRID_CHIPS)
    grid, bins = tables.whole_transform(size)
    norms, scales = fixed_point.forward_scales(grid)
    twiddles = fixed_point.scaled_twiddles(grid, scales)
    conjugates = np.zeros((users, 2 * size), np.complex64)
    conjugates[:, :probe_chips] = _CHIRP_AMPLITUDE * np.tile(chirps.conj(), 2)[:, :probe_chips]
    columns = grid.passes[0, 1]
    by_column = conjugates.reshape(users, -1, columns).transpose(0, 2, 1).reshape(users, -1)
    is_odd = np.arange(2)[:, None]
    norm = norms[0] / math.sqrt(2)  # adding its halves may double a probe's energy
    gain = _CHIRP_AMPLITUDE * scales[:-1].prod()
    mean_level = (gain * norm) ** 2 / ONE * probe_chips / (2 * symbol_chips)
    peaks = thresholds.PEAKS_PER_USER * users + thresholds.SPARE_PEAKS
    min_snr = math.log(users * size / peaks)  # the powers of noise are exponential
    return ProbeTables(
        grid=grid._replace(twiddles=twiddles, back_twiddles=twiddles),
        weights=np.ascontiguousarray(fixed_point.as_weights(by_column)),
        tunings=np.exp(-1j * np.pi * is_odd * np.arange(probe_chips) / size).astype(np.complex64),
        half_bins=(np.rint((2 * bins + is_odd) * symbol_chips / size) % (2 * symbol_chips)).astype(np.int32),
        norm=np.float32(norm),
        min_level=math.floor(min_snr * mean_level),
        max_peaks=math.ceil(thresholds.MAX_PEAK_SURPLUS * peaks),
    )


def _preamble_tables(symbol_chips: int, rates: range) -> search.PreambleTables:
    chirp_set = tables.zadoff_chu(symbol_chips, rates, symbol_chips, symbol_chips)
    half_bin_up = np.exp(1j * np.pi * np.arange(2 * symbol_chips) / symbol_chips)
    two_periods = np.tile(chirp_set.chirps, 2)
    chirps = np.stack([two_periods, two_periods * half_bin_up], axis=1).astype(np.complex64)
    chirp_starts = 2 * symbol_chips * np.arange(2 * len(rates)).reshape(-1, 1, 2)
    tones = (chirp_starts + chirp_set.shifts[:, :, None]).reshape(len(rates), -1).astype(np.int32)
    return pinned(search.PreambleTables(chirps.ravel(), np.array(rates), tones, _probe_tables(chirp_set.chirps)))


class Search:
    """The search for all users of one spreading factor. It keeps nothing of a stream, so channels can share it."""

    def __init__(self, modems: Sequence[Modem]) -> None:
        modem = modems[0]
        users = len(modems)
        self.symbol_chips = modem.length
        checks.within_memory(_TABLE_BYTES_PER_BIN * users * modem.length, f"searching for {users} users")
        self.acquirers = [Acquirer(user, own) for user, own in enumerate(modems)]
        rates = range(modem.first_rate, modem.first_rate + users * modem.rates, modem.rates)
        self._tables = _preamble_tables(modem.length, rates)

    def candidates(self, chips: Samples, first_chip: int, stop_chip: int, samples_per_chip: int) -> list[Candidate]:
        """Return the preambles that seem to start from `first_chip` to before `stop_chip`.

        `chips` come from `Residual.receive_coarsely`, from `first_chip` to OVERHANG_SYMBOLS past `stop_chip`.
        """
        starts = -((first_chip - stop_chip) // self.symbol_chips)
        rows = search.find_starts(chips, starts, self._tables)
        found = []
        for user, window, cell, score in rows.tolist():
            acquirer = self.acquirers[int(user)]
            window_chip = first_chip + int(window) * self.symbol_chips
            found.append(Candidate(score, acquirer, self._sync_of(acquirer, window_chip, int(cell), samples_per_chip)))
        return found

    def _sync_of(self, acquirer: Acquirer, window_chip: int, cell: int, samples_per_chip: int) -> SyncEstimate:
        is_late, half_bin = divmod(cell, 2 * self.symbol_chips)
        whole_bin, is_high = divmod(half_bin, 2)
        delay_chips = delay_chips_of(-whole_bin, acquirer.inverse_rate, self.symbol_chips)
        start_samples = (window_chip + delay_chips + is_late / 2) * samples_per_chip
        return SyncEstimate(start_samples, 1.0, is_high / 2 / (self.symbol_chips * samples_per_chip))
