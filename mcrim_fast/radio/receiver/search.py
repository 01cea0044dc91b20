"""Finding lead-ins, for all users at once, and locking on to them."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.sync import preambles
from mcrim_fast.kernels.sync.acquisition import DELIMITER, MIN_DELIMITER, delay_of
from mcrim_fast.kernels.sync.preambles import SLACK
from mcrim_fast.kernels.sync.tracking import Lock
from mcrim_fast.modem import tables
from mcrim_fast.modem.engines import Dechirper
from mcrim_fast.radio.frame import LEAD_IN, PREAMBLE, Framing
from mcrim_fast.radio.receiver.cancellation import Residual
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples

_PROBES = 48  # fill whole vectors
HOP = 2 * _PROBES - (PREAMBLE - 2)  # symbols in which they can find a start
LOOKAHEAD = LEAD_IN + SLACK + 3  # symbols past those searched that must have arrived
# The SNRs of each part's symbols, added up without phases.
_MIN_PREAMBLE = 28
_MIN_SYNC = 7
_PLAIN_DELIMITER = 27


class Candidate(NamedTuple):
    score: float
    user: int
    lock: Lock  # fits the preamble alone: the whole bins of the offset are taken for a delay


class Search:
    """For one spreading factor. It keeps nothing of a stream, so channels and threads can share it."""

    def __init__(self, framings: Sequence[Framing]) -> None:
        modem = framings[0].modem
        users = len(framings)
        self.framings = framings
        self.length = modem.length
        self._engine = modem.engine
        self._bins = -(-modem.length // 16) * 16  # the engines write whole tiles; bins past N repeat the first
        checks.within_memory(768 * users * self._bins, f"searching for {users} users")
        self._rates = range(modem.first_rate, modem.first_rate + users * modem.rates, modem.rates)
        chirp_set = tables.zadoff_chu(modem.length, self._rates, modem.length, modem.length)
        self._dechirper = Dechirper(chirp_set, users * modem.length, modem.engine, rough=True)
        self._inverses = [pow(rate, -1, modem.length) for rate in self._rates]
        ramp = np.exp(1j * np.pi * np.arange(2 * modem.length) / modem.length)
        preamble_tables = preambles.Preambles(
            (np.tile(chirp_set.chirps, 2)[:, None] * [ramp**0, ramp]).astype(np.complex64).ravel(),
            np.array(self._rates),
            np.array(self._inverses),
            ramp[: modem.length].conj().astype(np.complex64),
        )
        self._tables = pinned(preamble_tables)
        self._dechirpers: dict[int, Dechirper] = {}  # of single users

    def _dechirper_of(self, user: int) -> Dechirper:
        if user not in self._dechirpers:
            chirp_set = tables.zadoff_chu(self.length, self._rates[user : user + 1], self._bins, self.length)
            self._dechirpers[user] = Dechirper(chirp_set, self._bins, self._engine)
        return self._dechirpers[user]

    def candidates(self, residual: Residual, chips: Samples, first: int, stop: int) -> Iterator[Candidate]:
        """Preambles that seem to start from chip `first` to before `stop`.

        `chips` are those from `first` on, on time and half a chip late, to `preambles.OVERHANG` symbols past `stop`.
        """
        count = -((first - stop) // self.length)
        half_chip = residual.pulse.samples_per_chip / 2
        scales = np.empty((2, count + preambles.OVERHANG - 1), np.float32)
        windows = np.empty((count + PREAMBLE - 1) // 2, np.int64)  # every second one that a preamble may lie in
        probes = np.empty((windows.size, self.length), np.complex64)
        found = preambles.pick_probes(chips, self._tables, scales, windows, probes)
        if not found:
            return
        windows = windows[:found]
        peaks = self._dechirper.strongest(probes[:found], len(self.framings) + 2)
        for *place, score in preambles.find_starts(chips, count, scales, windows, peaks, self._tables).tolist():
            user, window, cell = map(int, place)
            is_late, half_bin = divmod(cell, 2 * self.length)
            delay = delay_of(-(half_bin // 2), self._inverses[user], self.length)
            start = 2 * (first + window * self.length + delay) + is_late
            yield Candidate(score, user, Lock(start * half_chip, 1.0, half_bin % 2 / 2 / residual.symbol))

    def lock_on(self, residual: Residual, candidate: Candidate) -> Lock | None:
        """The frame's true start, clock and carrier; None if the candidate is no frame."""
        user = candidate.user
        spectra = functools.partial(self._spectra, user)
        return residual.lock_on(candidate.lock, self.framings[user].lead_in, self._inverses[user], spectra)

    def _spectra(self, user: int, windows: Samples) -> Samples:
        spectra = np.empty((len(windows), self._bins), np.complex64)
        self._dechirper_of(user).spectrum(windows, spectra)
        return spectra


def is_lead_in(snrs: Sequence[float]) -> bool:
    """Whether symbols of these SNRs have all parts of one."""
    preamble = sum(snrs[:PREAMBLE])
    sync = sum(snrs[PREAMBLE:-DELIMITER])
    delimiter = sum(snrs[-DELIMITER:])
    # The delimiter is the best of hundreds of readings, so by chance it may be weak, but never plain.
    wanted = min(max(preamble / 5, MIN_DELIMITER), _PLAIN_DELIMITER)
    repeated = sum(min(snr, 8) for snr in snrs[:PREAMBLE]) >= _MIN_PREAMBLE  # or one data tone would do
    return repeated and sync >= _MIN_SYNC and delimiter >= wanted
