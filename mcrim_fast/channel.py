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
from mcrim_fast.arrays import Doubles, Indices, Samples
from mcrim_fast.jit import threads
from mcrim_fast.kernels import noise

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
        return with_random_phase(rng.gamma(self.m, 1 / self.m, checks.integer("count", count, 0)), rng)


def checked_fading(fading: Any) -> Nakagami | None:
    if fading is None or isinstance(fading, Nakagami):
        return fading
    raise TypeError(f"fading must be None or a Nakagami; got {checks.shown(fading)}")


def _generator(seed: int | np.random.Generator) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(checks.integer("seed", seed, 0))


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


def collide(frames: Sequence[Samples], fading: Nakagami | None, rng: np.random.Generator) -> tuple[Samples, Indices]:
    """Add up each user's (collisions, symbols, samples), each frame with its own gain and a start within a symbol.

    Returns (collisions, one symbol more) samples and the (users, collisions) starts. Without fading, gains are
    random phases.
    """
    count, symbols, samples = frames[0].shape
    out, starts = (
        np.zeros((count, (symbols + 1) * samples), np.complex64),
        rng.integers(0, samples, (len(frames), count)),
    )
    per = (fading and fading.per) or ("frame" if len(frames) > 1 else "symbol")
    windows = np.lib.stride_tricks.sliding_window_view(out, symbols * samples, axis=1, writeable=True)
    for frame, start in zip(frames, starts, strict=True):
        draws = count * symbols if fading and per == "symbol" else count
        gains = fading.gains(draws, rng) if fading else with_random_phase(np.ones(draws), rng)
        windows[np.arange(count), start] += (frame * gains.reshape(count, -1, 1)).reshape(count, -1)
    return out, starts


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
        rows *= fading.gains(1 if fading.per == "frame" else len(rows), rng)[:, None]
    source.add_to(rows)
    return rows.reshape(-1)
