"""Noise and fading, and the one place that converts between Eb/N0, Es/N0 and SNR.

Noise has variance N0 per complex sample. SNR is per chip. Functions take any scheme with `bits_per_symbol` and
`samples_per_symbol`; its `symbol_energy` is 1 unless it says otherwise.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast import checks
from mcrim_fast.arrays import Doubles, Indices, Samples, read_only
from mcrim_fast.jit import threads
from mcrim_fast.kernels import noise, synthesis

__all__ = [
    "Nakagami",
    "add_noise",
    "apply",
    "ebn0_from_esn0",
    "ebn0_from_snr",
    "esn0_from_ebn0",
    "noise_variance",
    "snr_from_ebn0",
]

Level = TypeVar("Level", float, Doubles)
DECIBEL_LIMIT = 200
MOST_LEVELS = 1000


class Format(Protocol):
    @property
    def bits_per_symbol(self) -> int: ...
    @property
    def samples_per_symbol(self) -> int: ...


@dataclasses.dataclass(frozen=True)
class Nakagami:
    """Flat fading of unit mean power and uniform phase, drawn anew `per` "symbol" or "frame". m = 1 is Rayleigh.

    With `per` None, one link fades per symbol, and colliding users fade per frame.
    """

    m: float
    per: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", checks.number("m", self.m, 0.5, 1e6))
        if self.per is not None:
            checks.choice("per", self.per, ("symbol", "frame"))

    def gains(self, count: int, seed: int | np.random.Generator) -> Samples:
        """Independent complex gains."""
        rng = _generator(seed)
        return with_random_phase(draw_powers(self, checks.integer("count", count, 0), rng), rng)


def checked_fading(fading: Any) -> Nakagami | None:
    if fading is None or isinstance(fading, Nakagami):
        return fading
    raise TypeError(f"fading must be None or a Nakagami; got {checks.shown(fading)}")


def _generator(seed: int | np.random.Generator) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(checks.integer("seed", seed, 0))


def draw_powers(fading: Nakagami | None, shape: int | tuple[int, ...], rng: np.random.Generator) -> Doubles:
    return rng.gamma(fading.m, 1 / fading.m, shape) if fading else np.ones(shape)


def with_random_phase(powers: Doubles, rng: np.random.Generator) -> Samples:
    angles, radii = rng.random(powers.shape, np.float32) * np.float32(2 * np.pi), np.sqrt(powers.astype(np.float32))
    gains = np.empty(powers.shape, np.complex64)
    gains.real, gains.imag = radii * np.cos(angles), radii * np.sin(angles)
    return gains


def esn0_from_ebn0(scheme: Format, ebn0_db: Level) -> Level:
    return ebn0_db + 10 * math.log10(scheme.bits_per_symbol)


def ebn0_from_esn0(scheme: Format, esn0_db: Level) -> Level:
    return esn0_db - esn0_from_ebn0(scheme, 0.0)


def snr_from_ebn0(scheme: Format, ebn0_db: Level) -> Level:
    return esn0_from_ebn0(scheme, ebn0_db) - 10 * math.log10(scheme.samples_per_symbol)


def ebn0_from_snr(scheme: Format, snr_db: Level) -> Level:
    return snr_db - snr_from_ebn0(scheme, 0.0)


def checked_levels(name: str, levels: Any) -> Doubles:
    """One level in dB or a list of them, as a 1-D array."""
    array = checks.numeric(name, [levels] if np.ndim(levels) == 0 else levels, "iuf", "real numbers")
    if array.ndim != 1 or not 0 < array.size <= MOST_LEVELS:
        raise ValueError(f"{name} must be a number or a list of 1 to {MOST_LEVELS}; got shape {array.shape}")
    return np.array([checks.number(name, level, -DECIBEL_LIMIT, DECIBEL_LIMIT) + 0.0 for level in array])


def noise_variance(scheme: Format, ebn0_db: float) -> float:
    """N0 at this Eb/N0."""
    esn0_db = esn0_from_ebn0(scheme, checks.number("ebn0_db", ebn0_db, -DECIBEL_LIMIT, DECIBEL_LIMIT))
    return float(getattr(scheme, "symbol_energy", 1.0) * 10 ** (-esn0_db / 10))


class NoiseSource:
    """Adds consecutive stretches of one noise stream to arrays, in place."""

    def __init__(self, variance: float, seed: int | np.random.Generator) -> None:
        self._deviation = math.sqrt(checks.number("variance", variance, 0, 1e60))
        self._stream = noise.Stream(*_generator(seed).integers(-(2**63), 2**63, 2).tolist())
        self._position = 0

    def add_to(self, samples: Samples) -> None:
        groups = -(-samples.size // noise.GROUP)
        threads.run(
            noise.add_noise, groups, noise.GROUP, self._stream, self._position, self._deviation, samples.reshape(-1)
        )
        self._position += samples.size + samples.size % 2


def gains_in_a_frame(fading: Nakagami | None, users: int, symbols: int) -> int:
    """How many independent gains one user's frame meets."""
    return symbols if fading and (fading.per or ("frame" if users > 1 else "symbol")) == "symbol" else 1


def fade(iq: Samples, gains: Samples) -> None:
    """Multiply equal runs of the contiguous `iq` by these gains, in place."""
    if iq.size:
        rows = iq.reshape(gains.size, -1)
        threads.run(synthesis.fade, len(rows), rows.shape[1] / 8, read_only(gains.reshape(-1), np.complex64), rows)


def superpose(frames: Sequence[Samples], gains: Samples, rng: np.random.Generator) -> tuple[Samples, Indices]:
    """Add up each user's (collisions, symbols, samples), each frame from its own start within a symbol.

    The frames are used up. `gains` is (collisions, users, 1 or symbols). Returns (collisions, one symbol more)
    samples and the (users, collisions) starts.
    """
    count, symbols, samples = frames[0].shape
    out = np.zeros((count, (symbols + 1) * samples), np.complex64)
    starts = rng.integers(0, samples, (len(frames), count))
    windows = np.lib.stride_tricks.sliding_window_view(out, symbols * samples, axis=1, writeable=True)
    for user, (frame, start) in enumerate(zip(frames, starts, strict=True)):
        fade(frame, gains[:, user])
        windows[np.arange(count), start] += frame.reshape(count, -1)
    return out, starts


def collide(frames: Sequence[Samples], fading: Nakagami | None, rng: np.random.Generator) -> tuple[Samples, Indices]:
    """As `superpose`, with gains from `fading`, or else random phases."""
    count, symbols, _ = frames[0].shape
    shape = count, len(frames), gains_in_a_frame(fading, len(frames), symbols)
    return superpose(frames, with_random_phase(draw_powers(fading, shape, rng), rng), rng)


def add_noise(iq: ArrayLike, variance: float, seed: int | np.random.Generator) -> Samples:
    """A complex64 copy of `iq` with white Gaussian noise of this variance per complex sample."""
    samples = checks.numeric("iq", iq).astype(np.complex64, order="C")
    NoiseSource(variance, seed).add_to(samples)
    return samples


def apply(
    scheme: Format, iq: ArrayLike, ebn0_db: float, *, fading: Nakagami | None = None, seed: int | np.random.Generator
) -> Samples:
    """The scheme's symbols after fading and noise, as 1-D complex64. All of `iq` counts as one frame."""
    rows = checks.rows("iq", checks.numeric("iq", iq), scheme.samples_per_symbol, "samples").astype(
        np.complex64, order="C"
    )
    rng, fading = _generator(seed), checked_fading(fading)
    source = NoiseSource(noise_variance(scheme, ebn0_db), rng)
    if fading:
        fade(rows, fading.gains(gains_in_a_frame(fading, 1, len(rows)), rng))
    source.add_to(rows)
    return rows.reshape(-1)
