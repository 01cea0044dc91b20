"""The gateway: several users' frames, colliding, with known starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast import checks, collisions
from mcrim_fast.arrays import AnyArray, Bytes, Indices, Samples
from mcrim_fast.engines import normalised, require_finite
from mcrim_fast.modem import Modem, checked_modem


def frame_offsets(starts: Indices, symbols: int, samples: int) -> Indices:
    """Where each symbol begins, for frames with these starts."""
    return (starts[:, None] + samples * np.arange(symbols)).ravel()


def checked_frames(users: int, starts: Any, symbols: Any, samples: int, size: int) -> list[tuple[int, int]]:
    """Each user's (start, symbols); a silent one has none."""
    counts = symbols if isinstance(symbols, Sequence | np.ndarray) else [symbols] * users
    for name, given in (("starts", starts), ("symbols", counts)):
        if not isinstance(given, Sequence | np.ndarray):
            raise TypeError(f"{name} must be a list with an entry for each user; got {checks.shown(given)}")
        if len(given) != users:
            raise ValueError(f"{name} must have an entry for each of the {users} users; got {len(given)}")
    frames = []
    for user, (start, count) in enumerate(zip(starts, counts, strict=True)):
        if start is None:
            frames.append((0, 0))
            continue
        start, count = checks.integer(f"starts[{user}]", start, 0), checks.integer(f"symbols of user {user}", count, 0)
        if start + count * samples > size:
            raise ValueError(
                f"a frame must end within the {size} samples of iq; user {user}'s ends at {start + count * samples}"
            )
        frames.append((start, count))
    return frames


def _working_copy(iq: AnyArray) -> Samples:
    """Finite complex64 samples on a scale at which no power overflows."""
    with np.errstate(all="ignore"):
        copy = iq.astype(np.complex64, order="C")
        floats = copy.view(np.float32)
        if not copy.size or 1e-3 < max(floats.max(), -floats.min()) < 1e3:
            return copy
    require_finite(iq[None])
    return normalised(iq[None]).ravel()


class Gateway:
    """Decodes `users` senders at once. User u sends with `modems[u]`, on the next `modem.rates` chirp rates.

    method: "joint" repeats soft cancellation until decisions settle, always by the likelihood rule.
        "pd-sic" is the paper's Algorithm 1 with `phases` trial phases, and "direct" ignores the other users;
        these two use the modem's detector.

    >>> gateway = Gateway(Modem(), users=2)
    >>> iq = np.zeros(200, np.complex64)
    >>> iq[:131] += gateway.modems[0].modulate([0] * 16)
    >>> iq[40:171] += 0.1j * gateway.modems[1].modulate([1] * 16)
    >>> [int(bits.sum()) for bits in gateway.demodulate(iq, starts=[0, 40], symbols=1)]
    [0, 16]
    """

    def __init__(self, modem: Modem, users: int, method: str = "joint", phases: int = 8) -> None:
        self._modems = checked_modem(modem)._for_users(users)
        self._method = checks.choice("method", method, collisions.METHODS)
        self._phases = checks.integer("phases", phases, 1, 4096)

    @property
    def modems(self) -> tuple[Modem, ...]:
        return self._modems

    @property
    def users(self) -> int:
        return len(self._modems)

    @property
    def method(self) -> str:
        return self._method

    @property
    def phases(self) -> int:
        return self._phases

    def __repr__(self) -> str:
        return f"Gateway({self.modems[0]!r}, users={self.users}, method={self.method!r}, phases={self.phases})"

    def demodulate(self, iq: ArrayLike, starts: Sequence[int | None], symbols: int | Sequence[int]) -> list[Bytes]:
        """Each user's bits from 1-D samples. User u sends `symbols` (or symbols[u]) from sample starts[u] on.

        A start of None is a silent user, who gets no bits. `iq` is not changed.
        """
        samples, width = checks.stream("iq", iq), self.modems[0].samples_per_symbol
        frames = checked_frames(self.users, starts, symbols, width, samples.size)
        offsets = [frame_offsets(np.array([start]), count, width) for start, count in frames]
        found = self._detect(_working_copy(samples), offsets, [np.zeros(count, np.int64) for _, count in frames])
        return [modem.decode(indices) for modem, indices in zip(self.modems, found, strict=True)]

    def _detect(self, stream: Samples, offsets: Sequence[Indices], frames: Sequence[Indices]) -> list[Indices]:
        """Many collisions, apart in one stream, which this uses up. `frames` numbers each symbol's collision."""
        tracks = [collisions.Track(*user) for user in zip(self.modems, offsets, frames, strict=True)]
        collisions.decode(collisions.SharedStream(stream), tracks, self.method, self.phases)
        return [np.sort(track.indices) if self.method == "pd-sic" else track.indices for track in tracks]
