"""The search: finding candidates, which are places where a user's preamble seems to start."""

from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.kernels.sync import search
from mcrim_fast.kernels.sync.acquisition import delay_chips_of
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.kernels.sync.lead_in import PREAMBLE_SYMBOLS
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.acquisition import Acquirer
from mcrim_fast.radio.receiver.search_tables import preamble_tables
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles, Ints

_PROBES_PER_STEP = 48  # they fill whole vectors, on every CPU
STEP_SYMBOLS = 2 * _PROBES_PER_STEP - (PREAMBLE_SYMBOLS - 2)  # in which those probes can find a start
_TABLE_BYTES_PER_BIN = 768  # for each user


def search_bytes(modem: Modem) -> int:
    """Return the memory that the search's tables take for each user."""
    return _TABLE_BYTES_PER_BIN * modem.length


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
        checks.within_memory(users * search_bytes(modem), f"searching for {users} users")
        self.acquirers = [Acquirer(user, own) for user, own in enumerate(modems)]
        rates = range(modem.first_rate, modem.first_rate + users * modem.rates, modem.rates)
        self._tables = preamble_tables(modem.length, rates)

    def candidates(
        self, chips: Ints, first_chip: int, stop_chip: int, stretches: Doubles, samples_per_chip: int
    ) -> list[Candidate]:
        """Return the preambles that seem to start from `first_chip` to before `stop_chip`.

        `chips` come from `Residual.receive_coarsely`, from `first_chip` to OVERHANG_SYMBOLS past `stop_chip`.
        A lead-in must touch one of the `stretches`, which are rows of a first and a last sample.
        """
        starts = -((first_chip - stop_chip) // self.symbol_chips)
        rows = search.find_starts(chips, starts, stretches / samples_per_chip - first_chip, self._tables)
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
