"""The three ways to decode colliding users, for many independent collisions at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcrim_fast.gateway import joint
from mcrim_fast.gateway.track import Track
from mcrim_fast.modem import Modem
from mcrim_fast.support.arrays import AnyArray, Indices, Samples

METHODS = ("joint", "pd-sic", "direct")


def _by_strength(tracks: Sequence[Track], energies: AnyArray) -> Iterator[tuple[int, int, Indices]]:
    """Yields (step, track, rows): each frame's users, from the strongest down. `energies` is (tracks, frames)."""
    for step, order in enumerate(np.argsort(-energies, axis=0, kind="stable")):
        for number in np.unique(order):
            rows = np.flatnonzero(order[tracks[number].frames] == number)
            if rows.size:
                yield step, number, rows


def _pd_sic(stream: Samples, tracks: Sequence[Track], phases: int) -> None:
    """Run the paper's Algorithm 1: decide the strongest user that is left, cancel it, and go on."""
    frames = max(int(track.frames[-1]) for track in tracks) + 1
    peaks = [track.find_peaks(stream, track.everything) for track in tracks]
    energies = np.empty((len(tracks), frames))
    for number, values in enumerate(peaks):
        squares = np.square(values.view(np.float32))
        symbol_energies = squares @ np.ones(squares.shape[1], np.float32)
        energies[number] = np.bincount(tracks[number].frames, symbol_energies, frames)
    for step, number, rows in _by_strength(tracks, energies):
        track = tracks[number]
        values = track.find_peaks(stream, rows) if step else peaks[number][rows]
        if step < len(tracks) - 1:
            track.cancel_by_phase(stream, rows, values, phases)


def decode(
    stream: Samples, modems: Sequence[Modem], counts: Indices, offsets: Indices, method: str, phases: int
) -> Indices:
    """Return the indices of the symbols at `offsets`, counts[user, collision] at a time. It overwrites `stream`."""
    if not offsets.size:
        return np.empty((0, modems[0].tones), np.int64)
    if method == "joint":
        return joint.decode(stream, modems, counts, offsets)
    user_ends = counts.sum(axis=1).cumsum()
    tracks = []
    for modem, user_offsets, sizes in zip(modems, np.split(offsets, user_ends[:-1]), counts, strict=True):
        if user_offsets.size:
            frames = np.arange(sizes.size).repeat(sizes)
            tracks.append(Track(modem, user_offsets, frames))
    if method == "pd-sic":
        _pd_sic(stream, tracks, phases)
    else:
        for track in tracks:
            track.detect(stream)
    return np.concatenate([track.indices for track in tracks])
