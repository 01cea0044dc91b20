"""Flat fading."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from mcrim_fast.channel.noise import generator
from mcrim_fast.jit import threads
from mcrim_fast.kernels.channel import flat_fading
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles, Samples, read_only
from mcrim_fast.support.pickling import Pickled


@dataclasses.dataclass(frozen=True)
class Nakagami(Pickled):
    """Flat fading of unit mean power and uniform phase, drawn anew `per` "symbol" or "frame". m = 1 is Rayleigh.

    With `per` None, one link fades per symbol, and colliding users fade per frame.
    """

    m: float
    per: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", checks.number("m", self.m, 0.5, 1e6))
        _check_per(self.per)

    def gains(self, count: int, seed: int | np.random.Generator) -> Samples:
        """Independent complex gains."""
        return _gains(self, count, seed)


@dataclasses.dataclass(frozen=True)
class Rician(Pickled):
    """As `Nakagami`, for a steady path with `k` times the power of all scattered ones. k = 0 is Rayleigh."""

    k: float
    per: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checks.number("k", self.k, 0, 1000, "a power ratio, not in dB"))
        _check_per(self.per)

    def gains(self, count: int, seed: int | np.random.Generator) -> Samples:
        """Independent complex gains."""
        return _gains(self, count, seed)


Fading = Nakagami | Rician


def _check_per(per: str | None) -> None:
    if per is not None:
        checks.choice("per", per, ("symbol", "frame"))


def _gains(fading: Fading, count: int, seed: int | np.random.Generator) -> Samples:
    rng = generator(seed)
    return with_random_phase(draw_powers(fading, checks.integer("count", count, 0), rng), rng)


def checked_fading(fading: Any) -> Fading | None:
    if fading is None or isinstance(fading, Fading):
        return fading
    advice = "; give it as channel=" if callable(fading) else ""
    raise TypeError(f"fading must be None, a Nakagami or a Rician; got {checks.shown(fading)}{advice}")


def log_density_ratio(fading: Fading, powers: Doubles, means: Doubles) -> Doubles:
    """Return, at these powers, the log of the fading's density when scaled to mean powers `means`, over its own."""
    if isinstance(fading, Nakagami):
        return np.asarray(-fading.m * (np.log(means) + powers * (1 / means - 1)))
    k = fading.k

    def log_density(x: Doubles) -> Doubles:
        return np.asarray(np.log(special.i0e(2 * np.sqrt(k * x))) - (np.sqrt(x) - k**0.5) ** 2)

    return np.asarray(log_density((k + 1) * powers / means) - np.log(means) - log_density((k + 1) * powers))


def log_laplace(fading: Fading, tilts: Doubles) -> Doubles:
    """Return the logarithm of the mean of exp(-tilt · power)."""
    if isinstance(fading, Nakagami):
        return -fading.m * np.log1p(tilts / fading.m)
    return -np.log1p(tilts / (fading.k + 1)) - fading.k * tilts / (fading.k + 1 + tilts)


def draw_powers(
    fading: Fading | None, shape: int | tuple[int, ...], rng: np.random.Generator, tilt: float | Doubles = 0.0
) -> Doubles:
    """Draw from the fading's density times exp(-tilt · power). Without fading, all powers are 1."""
    if isinstance(fading, Rician):
        precision = fading.k + 1 + tilt  # one over the power of the scattered paths
        noncentrality = 2 * fading.k * ((fading.k + 1) / precision)
        return np.asarray(rng.noncentral_chisquare(2, noncentrality, shape) / (2 * precision))
    return rng.gamma(fading.m, 1 / (fading.m + tilt), shape) if fading else np.ones(shape)


def with_random_phase(powers: Doubles, rng: np.random.Generator) -> Samples:
    angles = rng.random(powers.shape, np.float32) * np.float32(2 * np.pi)
    radii = np.sqrt(powers.astype(np.float32))
    gains = np.empty(powers.shape, np.complex64)
    gains.real = radii * np.cos(angles)
    gains.imag = radii * np.sin(angles)
    return gains


def gains_in_a_frame(fading: Fading | None, users: int, symbols: int) -> int:
    """Return how many independent gains one user's frame meets."""
    if fading is None:
        return 1
    default_per = "frame" if users > 1 else "symbol"
    per = fading.per or default_per
    return symbols if per == "symbol" else 1


def fade(iq: Samples, gains: Samples) -> None:
    """Multiply equal runs of the contiguous `iq` by these gains, in place."""
    if iq.size:
        rows = iq.reshape(gains.size, -1)
        threads.run(flat_fading.fade, len(rows), rows.shape[1] / 8, read_only(gains.reshape(-1), np.complex64), rows)
