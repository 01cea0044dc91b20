"""The search: finding candidates, which are places where a user's preamble seems to start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import search
from mcrim_fast.kernels.sync.acquisition import delay_chips_of
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.kernels.sync.lead_in import PREAMBLE_SYMBOLS
from mcrim_fast.modem import Modem, tables
from mcrim_fast.modem.engines import Dechirper
from mcrim_fast.radio.receiver.acquisition import Acquirer
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples

_PROBES_PER_STEP = 48  # they fill whole vectors, on every CPU
STEP_SYMBOLS = 2 * _PROBES_PER_STEP - (PREAMBLE_SYMBOLS - 2)  # in which those probes can find a start
_TABLE_BYTES_PER_BIN = 768  # for each user


class Candidate(NamedTuple):
    score: float  # the SNRs of its preamble's symbols, added up
    acquirer: Acquirer  # of its user
    sync: SyncEstimate  # fits the preamble alone: the whole bins of the offset are taken for a delay


class Search:
    """The search for all users of one spreading factor. It keeps nothing of a stream, so channels can share it."""

    def __init__(self, modems: Sequence[Modem]) -> None:
        modem = modems[0]
        users = len(modems)
        self.symbol_chips = modem.length
        checks.within_memory(_TABLE_BYTES_PER_BIN * users * modem.length, f"searching for {users} users")
        self.acquirers = [Acquirer(user, own) for user, own in enumerate(modems)]
        rates = range(modem.first_rate, modem.first_rate + users * modem.rates, modem.rates)
        chirp_set = tables.zadoff_chu(modem.length, rates, modem.length, modem.length)
        self._dechirper = Dechirper(chirp_set, users * modem.length, modem.engine, rough=True)
        half_bin_up = np.exp(1j * np.pi * np.arange(2 * modem.length) / modem.length)
        two_periods = np.tile(chirp_set.chirps, 2)
        preamble_tables = search.PreambleTables(
            chirps=np.stack([two_periods, two_periods * half_bin_up], axis=1).astype(np.complex64).ravel(),
            rates=np.array(rates),
            inverse_rates=np.array([acquirer.inverse_rate for acquirer in self.acquirers]),
            half_bin_down=half_bin_up[: modem.length].conj().astype(np.complex64),
        )
        self._tables = pinned(preamble_tables)

    def candidates(self, chips: Samples, first_chip: int, stop_chip: int, samples_per_chip: int) -> list[Candidate]:
        """Return the preambles that seem to start from `first_chip` to before `stop_chip`.

        `chips` come from `Residual.receive_coarsely`, from `first_chip` to OVERHANG_SYMBOLS past `stop_chip`.
        """
        starts = -((first_chip - stop_chip) // self.symbol_chips)
        scales = np.empty((2, starts + search.OVERHANG_SYMBOLS - 1), np.float32)
        numbers = np.empty((starts + PREAMBLE_SYMBOLS - 1) // 2, np.int64)  # the pairs of any preamble's windows
        probes = np.empty((numbers.size, self.symbol_chips), np.complex64)
        count = search.pick_probes(chips, self._tables, scales, numbers, probes)
        if count == 0:
            return []
        peaks = self._dechirper.strongest(probes[:count], len(self.acquirers) + thresholds.SPARE_PEAKS)
        rows = search.find_starts(chips, starts, scales, numbers[:count], peaks, self._tables)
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
