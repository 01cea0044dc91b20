"""Echoes that fade."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.channel.effects import checked_frames
from mcrim_fast.channel.noise import generator
from mcrim_fast.dsp.pulse import SINC_HALF_SPAN_SAMPLES, windowed_sinc
from mcrim_fast.jit import threads
from mcrim_fast.kernels.channel import paths
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles, Samples, read_only
from mcrim_fast.support.pickling import Pickled

# Delays in nanoseconds and gains in dB, from 3GPP TS 36.104, annex B.
PROFILES = {
    "flat": ((0,), (0,)),
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": ((0, 30, 150, 310, 370, 710, 1090, 1730, 2510), (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9)),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
_MAX_TAPS = 256
_LONGEST = 4096
_MAX_RAYS = 1024
_KNOTS = 48  # in each cycle of the Doppler
_NEGLIGIBLE = 1e-6  # of the power


def _numbers(name: str, values: Any, low: float, high: float, why: str = "") -> tuple[float, ...]:
    array = checks.numeric(name, values, "iuf", "real numbers")
    if array.ndim != 1 or not 0 < array.size <= _MAX_TAPS:
        raise ValueError(f"{name} must list 1 to {_MAX_TAPS} taps; got shape {array.shape}")
    return tuple(checks.number(name, value, low, high, why) for value in array)


class Multipath(Pickled):
    """Independent Rayleigh taps of total mean power 1, at any fraction of a sample, with Clarke's Doppler spectrum.

    profile: "EPA", "EVA", "ETU" or "flat"; or else give `delays_s`, and `gains_db`, which by default are equal.
    doppler_hz: the largest shift. With 0, the taps stay as they are for a whole frame.
    bandwidth: samples a second, which in `simulate` are chips.

    Called as (iq, rng) on (frames, samples), it draws new taps for each frame.
    """

    def __init__(
        self,
        profile: str | None = None,
        doppler_hz: float = 0,
        bandwidth: float = 125e3,
        *,
        delays_s: ArrayLike | None = None,
        gains_db: ArrayLike | None = None,
    ) -> None:
        if (profile is None) == (delays_s is None) or (profile is not None and gains_db is not None):
            raise ValueError("give either a profile, or delays_s and gains_db")
        self._rate = checks.bandwidth(bandwidth)
        self._text = repr(profile)
        if profile is not None:
            nanoseconds, gains_db = PROFILES[checks.choice("profile", profile, list(PROFILES))]
            delays_s = 1e-9 * np.array(nanoseconds)
        self._delays = _numbers("delays_s", delays_s, 0, _LONGEST / self._rate, f"{_LONGEST} samples")
        self._gains = _numbers("gains_db", [0] * len(self._delays) if gains_db is None else gains_db, -200, 200)
        if len(self._gains) != len(self._delays):
            raise ValueError(
                f"gains_db needs an entry for each of the {len(self._delays)} delays; got {len(self._gains)}"
            )
        if profile is None:
            self._text = f"delays_s={list(self._delays)}, gains_db={list(self._gains)}"
        self._doppler = checks.number("doppler_hz", doppler_hz, 0, self._rate / 2)

    def _arguments(self) -> dict[str, Any]:
        profile = next((name for name in PROFILES if repr(name) == self._text), None)
        taps = {"profile": profile} if profile else {"delays_s": self._delays, "gains_db": self._gains}
        return {**taps, "doppler_hz": self._doppler, "bandwidth": self._rate}

    def __repr__(self) -> str:
        return f"Multipath({self._text}, doppler_hz={self._doppler}, bandwidth={self._rate})"

    def __call__(self, iq: ArrayLike, rng: int | np.random.Generator) -> Samples:
        rows = checked_frames(iq)
        return _propagated(rows, 0, *self._drawn(len(rows), rows.shape[1], generator(rng)))

    @functools.cached_property
    def _filters(self) -> Doubles:
        """Taps within a sample of each other act as a few, and an orthogonal mix of independent gains is as good."""
        delays = self._rate * np.array(self._delays)
        powers = 10 ** (np.array(self._gains) / 10)
        lateness = np.arange(math.ceil(delays.max()) + SINC_HALF_SPAN_SAMPLES, -SINC_HALF_SPAN_SAMPLES - 1, -1)
        filters = np.sqrt(powers / powers.sum())[:, None] * windowed_sinc(lateness - delays[:, None])
        if np.ptp(delays) >= len(delays) - 1:
            return np.asarray(filters)
        _, sizes, shapes = np.linalg.svd(filters, full_matrices=False)
        signs = np.sign(shapes @ np.cos(np.arange(lateness.size)))  # libraries differ in these
        return np.asarray(((sizes * signs)[:, None] * shapes)[sizes**2 > 10 * _NEGLIGIBLE])

    def _paths(self, samples: int) -> paths.Paths:
        """Rays at Chebyshev's angles give J0 exactly, over a time that grows with their number."""
        filters = self._filters[np.square(self._filters).sum(axis=1) > _NEGLIGIBLE]
        shift = self._doppler / self._rate
        before, after = (np.square(side).cumsum(axis=1) < _NEGLIGIBLE / 2 for side in (filters, filters[:, ::-1]))
        extents = np.column_stack([before.sum(axis=1), filters.shape[1] - after.sum(axis=1)])
        half_turns = math.pi * shift * samples
        rays = min(math.ceil(half_turns + 3 * half_turns ** (1 / 3)) + 2, _MAX_RAYS) if shift else 1
        turns = shift * np.cos(np.pi * (np.arange(rays) + 0.5) / rays)
        spacing = max(int(min(1 / (_KNOTS * shift + 1e-30), 1 << 16)), 1)
        return paths.Paths(
            filters.astype(np.float32), extents, filters.shape[1] - SINC_HALF_SPAN_SAMPLES - 1, turns, spacing
        )

    def _drawn(self, frames: int, samples: int, rng: np.random.Generator) -> tuple[paths.Paths, Samples]:
        found = self._paths(samples)
        amplitudes = rng.standard_normal((frames, len(found.filters), 2 * found.turns.size), np.float32)
        return found, (amplitudes * np.float32((2 * found.turns.size) ** -0.5)).view(np.complex64)


def _propagated(rows: Samples, start: int, found: paths.Paths, amplitudes: Samples) -> Samples:
    out = np.empty(rows.shape, np.complex64)
    cost = rows.shape[1] * (1 + np.diff(found.extents).sum() / 20)
    threads.run(paths.propagate, len(rows), cost, read_only(rows, np.complex64), start, found, amplitudes, out)
    return out


def stream_through(
    channel: Multipath, blocks: Iterable[Samples], size: int, rng: np.random.Generator
) -> Iterator[Samples]:
    """One frame of `size` samples that comes in blocks. Its last echoes are cut, as in a call."""
    found, amplitudes = channel._drawn(1, size, rng)  # noqa: SLF001
    held = np.empty(0, np.complex64)
    start = 0
    done = 0
    for block in itertools.chain(blocks, [np.zeros(SINC_HALF_SPAN_SAMPLES, np.complex64)]):
        held = np.concatenate([held, block])
        ready = max(start + held.size - SINC_HALF_SPAN_SAMPLES, done)
        yield _propagated(held[None], start, found, amplitudes)[0, done - start : ready - start]
        kept = max(ready - found.latest, start)
        held = held[kept - start :]
        start = kept
        done = ready
