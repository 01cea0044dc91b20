"""Multipath fading, as a tapped delay line."""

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
from mcrim_fast.support.arrays import Doubles, Indices, Samples, read_only
from mcrim_fast.support.pickling import Pickled

# Delays in nanoseconds and gains in dB, from 3GPP TS 36.104, annex B.
PROFILES = {
    "flat": ((0,), (0,)),
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": ((0, 30, 150, 310, 370, 710, 1090, 1730, 2510), (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9)),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
_MAX_TAPS = 256
_MAX_DELAY_SAMPLES = 4096
_MAX_RAYS = 1024
_KNOTS_PER_CYCLE = 48  # of the Doppler; a tap's gain is interpolated between them
_MAX_KNOT_SPACING_SAMPLES = 1 << 16
_NEGLIGIBLE_POWER = 1e-6  # of the total


def _numbers(name: str, values: Any, low: float, high: float, why: str = "") -> tuple[float, ...]:
    array = checks.numeric(name, values, "iuf", "real numbers")
    if array.ndim != 1 or not 0 < array.size <= _MAX_TAPS:
        raise ValueError(f"{name} must list 1 to {_MAX_TAPS} taps; got shape {array.shape}")
    return tuple(checks.number(name, value, low, high, why) for value in array)


class DelayLine:
    """The model inside `Multipath`, which describes the arguments. It also takes a frame that comes in blocks."""

    def __init__(
        self,
        profile: str | None = None,
        doppler_hz: float = 0,
        bandwidth: float = 125e3,
        *,
        delays_s: ArrayLike | None = None,
        gains_db: ArrayLike | None = None,
    ) -> None:
        has_one_source = (profile is None) != (delays_s is None)
        if not has_one_source or (profile is not None and gains_db is not None):
            raise ValueError("give either a profile, or delays_s and gains_db")
        self.profile = profile
        self.sample_rate = checks.bandwidth(bandwidth)
        if profile is not None:
            delays_ns, gains_db = PROFILES[checks.choice("profile", profile, list(PROFILES))]
            delays_s = 1e-9 * np.array(delays_ns)
        max_delay_s = _MAX_DELAY_SAMPLES / self.sample_rate
        self.delays_s = _numbers("delays_s", delays_s, 0, max_delay_s, f"{_MAX_DELAY_SAMPLES} samples")
        taps = len(self.delays_s)
        self.gains_db = _numbers("gains_db", [0] * taps if gains_db is None else gains_db, -200, 200)
        if len(self.gains_db) != taps:
            raise ValueError(f"gains_db needs an entry for each of the {taps} delays; got {len(self.gains_db)}")
        self.doppler_hz = checks.number("doppler_hz", doppler_hz, 0, self.sample_rate / 2)

    def frames(self, rows: Samples, rng: np.random.Generator) -> Samples:
        """Pass each of the (frames, samples) through a draw of its own."""
        tables, amplitudes = self._drawn(len(rows), rows.shape[1], rng)
        return _propagated(rows, 0, tables, amplitudes)

    def stream(self, blocks: Iterable[Samples], size: int, rng: np.random.Generator) -> Iterator[Samples]:
        """Pass one frame of `size` samples, block by block. What arrives after its end is cut, as in `frames`."""
        tables, amplitudes = self._drawn(1, size, rng)
        held = np.empty(0, np.complex64)
        start = 0  # the number of the first held sample
        done = 0
        for block in itertools.chain(blocks, [np.zeros(SINC_HALF_SPAN_SAMPLES, np.complex64)]):
            held = np.concatenate([held, block])
            ready = max(start + held.size - SINC_HALF_SPAN_SAMPLES, done)
            yield _propagated(held[None], start, tables, amplitudes)[0, done - start : ready - start]
            next_start = max(ready - tables.latest, start)
            held = held[next_start - start :]
            start = next_start
            done = ready

    @functools.cached_property
    def _filters(self) -> Doubles:
        """Taps within a sample of each other act as a few, and an orthogonal mix of independent gains is as good."""
        delays = self.sample_rate * np.array(self.delays_s)
        powers = 10 ** (np.array(self.gains_db) / 10)
        lags = np.arange(math.ceil(delays.max()) + SINC_HALF_SPAN_SAMPLES, -SINC_HALF_SPAN_SAMPLES - 1, -1)
        filters = np.sqrt(powers / powers.sum())[:, None] * windowed_sinc(lags - delays[:, None])
        if np.ptp(delays) >= len(delays) - 1:
            return np.asarray(filters)
        _, sizes, shapes = np.linalg.svd(filters, full_matrices=False)
        signs = np.sign(shapes @ np.cos(np.arange(lags.size)))  # libraries differ in these
        orthogonal = (sizes * signs)[:, None] * shapes
        return np.asarray(orthogonal[sizes**2 > 10 * _NEGLIGIBLE_POWER])

    def _paths(self, samples: int) -> paths.Paths:
        """Rays at Chebyshev's angles give J0 exactly, over a time that grows with their number."""
        filters = self._filters[np.square(self._filters).sum(axis=1) > _NEGLIGIBLE_POWER]
        span = filters.shape[1]
        extents = np.column_stack([_negligible_taps(filters), span - _negligible_taps(filters[:, ::-1])])
        doppler = self.doppler_hz / self.sample_rate  # cycles a sample
        rays = 1
        if doppler:
            half_phase = math.pi * doppler * samples
            rays = min(math.ceil(half_phase + 3 * half_phase ** (1 / 3)) + 2, _MAX_RAYS)
        cycles = doppler * np.cos(np.pi * (np.arange(rays) + 0.5) / rays)
        spacing = min(1 / (_KNOTS_PER_CYCLE * doppler + 1e-30), _MAX_KNOT_SPACING_SAMPLES)
        max_delay = span - SINC_HALF_SPAN_SAMPLES - 1
        return paths.Paths(filters.astype(np.float32), extents, max_delay, cycles, max(int(spacing), 1))

    def _drawn(self, frames: int, samples: int, rng: np.random.Generator) -> tuple[paths.Paths, Samples]:
        """Return the kernel's tables, and a complex amplitude for each (frame, path, ray)."""
        tables = self._paths(samples)
        parts = 2 * tables.cycles.size  # real and imaginary
        amplitudes = rng.standard_normal((frames, len(tables.filters), parts), np.float32) * np.float32(parts**-0.5)
        return tables, amplitudes.view(np.complex64)


def _negligible_taps(filters: Doubles) -> Indices:
    """Count the taps at the start of each filter that together carry too little power to matter."""
    return np.asarray((np.square(filters).cumsum(axis=1) < _NEGLIGIBLE_POWER / 2).sum(axis=1))


def _propagated(rows: Samples, start: int, tables: paths.Paths, amplitudes: Samples) -> Samples:
    out = np.empty(rows.shape, np.complex64)
    cost = rows.shape[1] * (1 + np.diff(tables.extents).sum() / 20)
    threads.run(paths.propagate, len(rows), cost, read_only(rows, np.complex64), start, tables, amplitudes, out)
    return out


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
        self._line = DelayLine(profile, doppler_hz, bandwidth, delays_s=delays_s, gains_db=gains_db)

    def _arguments(self) -> dict[str, Any]:
        line = self._line
        taps = {"profile": line.profile} if line.profile else {"delays_s": line.delays_s, "gains_db": line.gains_db}
        return {**taps, "doppler_hz": line.doppler_hz, "bandwidth": line.sample_rate}

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        if not hasattr(self, "_line"):
            self._line = _line_of_old_pickle(vars(self))

    def __repr__(self) -> str:
        line = self._line
        taps = repr(line.profile) if line.profile else f"delays_s={list(line.delays_s)}, gains_db={list(line.gains_db)}"
        return f"Multipath({taps}, doppler_hz={line.doppler_hz}, bandwidth={line.sample_rate})"

    def __call__(self, iq: ArrayLike, rng: int | np.random.Generator) -> Samples:
        return self._line.frames(checked_frames(iq), generator(rng))


def _line_of_old_pickle(attributes: dict[str, Any]) -> DelayLine:
    """Earlier releases pickled a Multipath as its attributes. This takes them out, and builds their delay line."""
    attributes.pop("_filters", None)
    text = attributes.pop("_text")
    delays_s = attributes.pop("_delays")
    gains_db = attributes.pop("_gains")
    doppler_hz = attributes.pop("_doppler")
    sample_rate = attributes.pop("_rate")
    for profile in PROFILES:
        if repr(profile) == text:
            return DelayLine(profile, doppler_hz, sample_rate)
    return DelayLine(None, doppler_hz, sample_rate, delays_s=delays_s, gains_db=gains_db)
