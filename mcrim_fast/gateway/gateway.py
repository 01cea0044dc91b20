"""The gateway: several users' frames, colliding, with known starts."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.gateway import methods
from mcrim_fast.modem import Modem, checked_modem, core_of, for_users, has_own_detector
from mcrim_fast.modem.engines import normalised, require_finite
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes, Indices, Samples, reuse_freed_memory
from mcrim_fast.support.pickling import Pickled

# Samples whose peak lies outside these amplitudes are rescaled, which keeps their powers well inside float32.
_MIN_PEAK = 1e-3
_MAX_PEAK = 1e3
_MAX_PHASES = 4096


def _working_copy(iq: AnyArray) -> Samples:
    """Return finite complex64 samples on a scale at which no power overflows."""
    with np.errstate(all="ignore"):
        copy = iq.astype(np.complex64, order="C")
        floats = copy.view(np.float32)
        if not copy.size or _MIN_PEAK < max(floats.max(), -floats.min()) < _MAX_PEAK:
            return copy
    require_finite(iq[None])
    return normalised(iq[None]).ravel()


def _check_own_detector(modem: Modem, method: str) -> None:
    name = type(modem).__name__
    if method == "joint":
        raise ValueError(f"method 'joint' needs likelihoods, which {name}'s detector lacks; use 'direct' or 'pd-sic'")
    if getattr(modem, "needs_gains", False):
        raise ValueError(f"{name}'s detector needs the channel's gains, which neither a gateway nor a receiver is told")


class Gateway(Pickled):
    """Decodes `users` senders at once. User u sends with `modems[u]`, on the next `modem.rates` chirp rates.

    method: "joint" repeats soft cancellation until decisions converge, always by the likelihood rule.
        "pd-sic" is the paper's Algorithm 1 with `phases` trial phases, and "direct" ignores the other users;
        these two use the modem's detector. A subclass's own `demodulate` or `detect` needs one of them.

    >>> gateway = Gateway(Modem(), users=2)
    >>> iq = np.zeros(200, np.complex64)
    >>> iq[:131] += gateway.modems[0].modulate([0] * 16)
    >>> iq[40:171] += 0.1j * gateway.modems[1].modulate([1] * 16)
    >>> [int(bits.sum()) for bits in gateway.demodulate(iq, starts=[0, 40], symbols=1)]
    [0, 16]
    """

    def __init__(self, modem: Modem, users: int, method: str = "joint", phases: int = 8) -> None:
        self._modems = for_users(checked_modem(modem), users)
        self._method = checks.choice("method", method, methods.METHODS)
        self._phases = checks.integer("phases", phases, 1, _MAX_PHASES)
        if has_own_detector(modem):
            _check_own_detector(modem, self._method)
        reuse_freed_memory()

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

    def _arguments(self) -> dict[str, Any]:
        return {"modem": self.modems[0], "users": self.users, "method": self.method, "phases": self.phases}

    def __repr__(self) -> str:
        return f"Gateway({self.modems[0]!r}, users={self.users}, method={self.method!r}, phases={self.phases})"

    def demodulate(self, iq: ArrayLike, starts: Sequence[int | None], symbols: int | Sequence[int]) -> list[Bytes]:
        """Return each user's bits from 1-D samples. User u sends `symbols` (or symbols[u]) from sample starts[u] on.

        A start of None is a silent user, who gets no bits. `iq` is not changed.
        """
        samples = checks.stream("iq", iq)
        width = self.modems[0].samples_per_symbol
        frames = checks.frames(self.users, starts, symbols, width, samples.size)
        table = np.array(frames)  # a row for each user: start, symbols
        return _decode(self, _working_copy(samples), starts=table[:, :1], counts=table[:, 1:])


def demodulate_many(gateway: Gateway, iq: Samples, starts: Indices, symbols: int) -> list[Bytes]:
    """Return each user's bits from one collision in each row of `iq`, which this overwrites.

    `starts` is (users, collisions).
    """
    row_starts = np.arange(len(iq)) * iq.shape[1]
    counts = np.full(starts.shape, symbols)
    return _decode(gateway, iq.reshape(-1), starts + row_starts, counts)


def _decode(gateway: Gateway, stream: Samples, starts: Indices, counts: Indices) -> list[Bytes]:
    """Return each user's bits, from the start and the number of symbols of each (user, collision)."""
    core = core_of(gateway.modems[0])
    sizes = counts.ravel()
    symbols_before = sizes.cumsum() - sizes
    offsets = (starts.ravel() - core.samples * symbols_before).repeat(sizes)
    offsets += core.samples * np.arange(offsets.size)
    indices = methods.decode(stream, gateway.modems, counts, offsets, gateway.method, gateway.phases)
    bits = core.bits_of(np.sort(indices))
    ends = [0, *counts.sum(axis=1).cumsum().tolist()]
    return [bits[first:stop].reshape(-1) for first, stop in itertools.pairwise(ends)]
