"""The three ways to decode colliding users, for many independent collisions at once.

A `Track` is one user's symbols, in all collisions. `stream` holds what is left of the received samples.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcrim_fast.arrays import AnyArray, Floats, Indices, Samples
from mcrim_fast.jit import threads
from mcrim_fast.kernels import cancellation, scheduling
from mcrim_fast.modem import Modem

METHODS = ("joint", "pd-sic", "direct")
_MOST_PASSES = 40
_CHUNK_SAMPLES = 1 << 17


class Track:
    """Symbol s starts at offsets[s] of the stream, in collision frames[s]."""

    def __init__(self, modem: Modem, offsets: Indices, frames: Indices) -> None:
        self.modem, self.offsets, self.frames = modem, offsets, frames
        self.indices = np.zeros((offsets.size, modem.tones), np.int64)
        self.everything = np.arange(offsets.size)
        self._estimates = np.empty((offsets.size, 0), np.float32)
        self._scale = modem.length**-0.5

    def _lifted(self, stream: Samples, rows: Indices) -> Iterator[tuple[slice, Samples, Floats]]:
        """Parts of `rows`, with their windows and those windows' energies."""
        samples = self.modem.samples_per_symbol
        step = max(1, _CHUNK_SAMPLES // (samples * threads.GRAIN)) * threads.GRAIN * threads.available()
        for start in range(0, rows.size, step):
            part = slice(start, min(start + step, rows.size))
            count = part.stop - start
            windows, energies = np.empty((count, 2 * samples), np.float32), np.empty(count, np.float32)
            arguments = stream.view(np.float32), self.offsets, rows[part], self._estimates, windows, energies
            threads.run(cancellation.lift, count, samples / 2, *arguments)
            yield part, windows.view(np.complex64), energies

    def detect(self, stream: Samples) -> None:
        for part, windows, _ in self._lifted(stream, self.everything):
            self.indices[part] = self.modem._detect_block(windows)

    def find_peaks(self, stream: Samples, rows: Indices) -> Samples:
        """Decide these rows with the modem's detector; returns Y at the chosen indices."""
        values = np.empty((rows.size, self.modem.tones), np.complex64)
        for part, windows, _ in self._lifted(stream, rows):
            self.indices[rows[part]], values[part] = self.modem._peaks(windows)
        return values

    def cancel_by_phase(self, stream: Samples, rows: Indices, values: Samples, phases: int) -> None:
        modem, beta = self.modem, 2 * (1 - math.cos(math.pi / phases))
        tables = _phasors(phases), beta, modem._likelihood.overlaps, modem._tones, self._scale, modem.samples_per_symbol
        cost = modem.samples_per_symbol * modem.tones / 2
        threads.run(
            cancellation.cancel_by_phase,
            rows.size,
            cost,
            self.indices[rows],
            values,
            *tables,
            self.offsets[rows],
            stream,
        )

    @functools.cached_property
    def visits(self) -> scheduling.Visits:
        """Pools are runs of neighbouring symbols, of nearly equal size within each frame."""
        sizes, count = np.bincount(self.frames), self.offsets.size
        runs, place = -(-sizes // scheduling.POOL), self.everything - (np.cumsum(sizes) - sizes)[self.frames]
        pools = (np.cumsum(runs) - runs)[self.frames] + place * runs[self.frames] // sizes[self.frames]
        noises, odds = np.full(count, np.inf, np.float32), np.zeros(count, np.float32)
        slots = self.offsets // self.modem.samples_per_symbol
        return scheduling.Visits(slots, pools, np.zeros(count, np.complex64), noises, odds)

    def refine(self, stream: Samples, rows: Indices, turn: int, slots: scheduling.Slots) -> None:
        """Add these rows' estimates back, decide again, and subtract anew."""
        modem, samples = self.modem, self.modem.samples_per_symbol
        if not self._estimates.size:
            self._estimates = np.zeros((self.offsets.size, 2 * samples), np.float32)
        means, weights = np.empty(rows.size, np.complex64), np.empty(rows.size, np.float32)
        visits = self.visits
        scheduling.pooled_priors(rows, visits.pools, visits.gains, visits.noises, modem.tones, means, weights)
        for part, windows, energies in self._lifted(stream, rows):
            chosen = rows[part]
            self.indices[chosen], bins, beliefs = modem._likelihood.weigh(windows, energies, means[part], weights[part])
            scheduling.record(chosen, beliefs.gains, beliefs.noises, beliefs.odds, turn, self.visits, slots)
            arguments = (
                windows.view(np.float32),
                bins,
                beliefs,
                modem._tones,
                self._scale,
                self.offsets,
                chosen,
                self._estimates,
            )
            threads.run(cancellation.cancel_softly, chosen.size, samples, *arguments, stream.view(np.float32))


@functools.lru_cache(maxsize=4)
def _phasors(phases: int) -> Samples:
    return np.exp(2j * np.pi * np.arange(phases) / phases).astype(np.complex64)


def _by_strength(tracks: Sequence[Track], energies: AnyArray) -> Iterator[tuple[int, int, Indices]]:
    """(turn, track, rows): in each frame, the users from the strongest down. `energies` is (tracks, frames)."""
    for turn, order in enumerate(np.argsort(-energies, axis=0, kind="stable")):
        for number in np.unique(order):
            rows = np.flatnonzero(order[tracks[number].frames] == number)
            if rows.size:
                yield turn, number, rows


def _pd_sic(stream: Samples, tracks: Sequence[Track], phases: int) -> None:
    frames = max(int(track.frames[-1]) for track in tracks) + 1
    peaks = [track.find_peaks(stream, track.everything) for track in tracks]
    powers = (np.square(values.view(np.float32)) @ np.ones(2 * values.shape[1], np.float32) for values in peaks)
    energies = np.array([np.bincount(track.frames, power, frames) for track, power in zip(tracks, powers, strict=True)])
    for turn, number, rows in _by_strength(tracks, energies):
        track = tracks[number]
        values = track.find_peaks(stream, rows) if turn else peaks[number][rows]
        if turn < len(tracks) - 1:
            track.cancel_by_phase(stream, rows, values, phases)


def _joint(stream: Samples, tracks: Sequence[Track]) -> None:
    """Refine the tracks in turn, until no symbol is left that another visit could help."""
    count = max(int(track.visits.slots[-1]) for track in tracks) + 2
    slots = scheduling.Slots(np.full(count, np.inf, np.float32), np.zeros(count, np.int32), np.zeros(count, np.int64))
    for turn in range(_MOST_PASSES):
        settled = True
        for track in tracks:
            rows = np.empty_like(track.everything)
            rows = rows[: scheduling.due(turn, track.visits, slots, rows)]
            if rows.size:
                settled = False
                track.refine(stream, rows, turn, slots)
        if settled:
            return


def decode(stream: Samples, tracks: Sequence[Track], method: str, phases: int) -> None:
    """Fill in each track's indices. The stream is used up."""
    tracks = [track for track in tracks if track.offsets.size]
    if not tracks:
        return
    if method == "direct":
        for track in tracks:
            track.detect(stream)
    elif method == "pd-sic":
        _pd_sic(stream, tracks, phases)
    else:
        _joint(stream, tracks)
