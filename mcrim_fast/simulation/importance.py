"""Importance sampling of the fading: gains are drawn from a mixture that favours the fades in which errors lie.

`deepen` knows nothing of the scheme, and suits deep fading. In mild fading, errors also need rare noise; there
`FadeTilt` picks the gains for the noise of `tilting.py`.
"""

import math

import numpy as np
from scipy import special

from mcrim_fast.channel.fading import Fading, draw_powers, log_density_ratio, log_laplace
from mcrim_fast.support.arrays import Doubles

# The last part is the true distribution. It bounds the weights, wherever errors may lie.
_SHARES = np.array([0.6, 0.25, 0.15])
_MEAN_EBN0 = np.array([2.5, 10, np.inf])
_TILT_FRACTIONS = np.array([1, 0.5, 0])  # of the best tilt; symbols whose tones overlap fail in milder fades
_MIN_TILT = 0.01  # it changes the density by 1% at the mean power, which is as good as no tilt
_TILTS_TRIED = 400  # in equal ratios; any tilt gives an unbiased estimate, so the best need only be near
MAX_WEIGHT = float(1 / _SHARES[-1])
MIN_ERROR_RATE = 1e-100  # squares of scores must not underflow
_MAX_EXPONENT = 600  # exp() of it still fits a double

# In mild fading, rare noise causes errors that no fade shows. So above these values of Nakagami's m or Rice's k,
# `deepen` is trusted only after some failures, and then never.
_MILD_M, _MILD_K = 4, 6
_VERY_MILD_M, _VERY_MILD_K = 6, 10
_MIN_MILD_FAILURES = 50


def min_failures(nakagami_m: float | None, rician_k: float | None) -> float:
    """Return how many effective failures it takes before the interval of a `deepen` run is trusted."""
    m = nakagami_m or 0
    k = rician_k or 0
    if m > _VERY_MILD_M or k > _VERY_MILD_K:
        return np.inf
    if m > _MILD_M or k > _MILD_K:
        return _MIN_MILD_FAILURES
    return 0


def is_mild(fading: Fading) -> bool:
    return min_failures(getattr(fading, "m", None), getattr(fading, "k", None)) > 0


def deepen(powers: Doubles, fading: Fading, ebn0_db: float, rng: np.random.Generator) -> Doubles:
    """Bias one power in each row of true powers, in place. Return each row's likelihood ratio."""
    means = np.minimum(_MEAN_EBN0 * 10 ** (-ebn0_db / 10), 1)
    frames, gains = powers.shape
    biased = rng.integers(0, gains, frames)
    powers[np.arange(frames), biased] *= rng.choice(means, frames, p=_SHARES)
    log_ratios = log_density_ratio(fading, powers[..., None], means)
    mixture_ratios = (np.exp(np.minimum(log_ratios, _MAX_EXPONENT)) * _SHARES).sum(axis=2)
    return np.asarray(1 / mixture_ratios.mean(axis=1))


class FadeTilt:
    """Draws fades for a symbol that fails with a chance of about min(1, competitors · exp(-exponent · power)).

    Gallager's bound on that is (competitors · exp(-exponent · power))^ρ, for any ρ from 0 to 1. The ρ that makes its
    mean smallest gives the tilt under which the errors' weights differ least.
    """

    def __init__(self, fading: Fading, exponent: float, competitors: float) -> None:
        self._fading = fading
        rhos = np.geomspace(min(1 / exponent, 1) * _MIN_TILT, 1, _TILTS_TRIED)
        log_bounds = rhos * math.log(competitors) + log_laplace(fading, rhos * exponent)
        self._tilts = _TILT_FRACTIONS * exponent * rhos[log_bounds.argmin()]
        self.is_usable = bool(log_bounds.min() > math.log(MIN_ERROR_RATE))

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Doubles, Doubles]:
        """Return independent powers, and each one's likelihood ratio."""
        tilts = rng.choice(self._tilts, shape, p=_SHARES)
        powers = draw_powers(self._fading, shape, rng, tilts)
        log_ratios = -powers[..., None] * self._tilts - log_laplace(self._fading, self._tilts)
        return powers, np.exp(-special.logsumexp(log_ratios, axis=-1, b=_SHARES))
