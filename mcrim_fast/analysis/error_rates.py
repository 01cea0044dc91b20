"""Error rates without simulation. Inside, amplitudes are in units of sqrt(N0), and `snrs` are |h|²/N0."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcrim_fast import channel
from mcrim_fast.channel.fading import Fading, checked_fading
from mcrim_fast.channel.levels import checked_levels
from mcrim_fast.modem.tone_modem import ToneModem, checked_tone_modem, core_of
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles

_MIN_INTERFERING_KAPPA = 10**0.13  # the paper's threshold on κ, 1.3 dB
_MAGNITUDE_CELLS = 64  # bins of nearly equal |U| are evaluated once
_HERMITE_NODES = 256
_TAIL = 14  # the quadrature leaves out exp(-_TAIL) of the integral


def _faded(rate: Callable[[Doubles], Doubles], snr: float, fading: Fading | None) -> float:
    """Average `rate` over the fading, by Gauss-Hermite quadrature in x = ln|h|.

    The nodes are moved and stretched to span the integrand, which wanders left as the SNR grows.
    """
    if fading is None:
        return float(rate(np.array([snr]))[0])
    if isinstance(fading, channel.Rician):  # its power is a Poisson mixture of Nakagami's
        counts = np.arange(int(fading.k + 10 * math.sqrt(fading.k)) + 20)
        shares = np.exp(special.xlogy(counts, fading.k) - fading.k - special.gammaln(counts + 1))
        parts = (_faded(rate, snr * m / (fading.k + 1), channel.Nakagami(m)) for m in (counts + 1).tolist())
        return float(shares @ np.fromiter(parts, float))
    m = fading.m
    roots, weights = _hermite()
    width = math.sqrt(2 * _TAIL / m) + _TAIL / m
    low = -(math.log1p(snr / (2 * m)) + width) / 2
    high = math.log1p(width) / 2
    scale = (high - low) / (2 * roots[-1])
    x = (low + high) / 2 + scale * roots
    log_density = math.log(2) + m * math.log(m) - math.lgamma(m) + 2 * m * x - m * np.exp(2 * x)
    return float(scale * np.exp(np.log(weights) + roots**2 + log_density) @ rate(snr * np.exp(2 * x)))


def _orthogonal_in_awgn(order: int, snrs: Doubles) -> Doubles:
    """Integrate the right bin's Rice density times the chance that another is larger. The usual sum cancels badly."""
    roots, weights = _legendre()
    radii = 20 * (roots + 1)
    peaks = np.sqrt(snrs)[:, None]
    beaten = -np.expm1((order - 1) * np.log1p(-np.exp(-(radii**2))))
    rice = 2 * radii * np.exp(-((radii - peaks) ** 2)) * special.i0e(2 * radii * peaks)
    return np.asarray(rice @ (20 * weights * beaten))


@functools.cache
def _hermite() -> Any:
    return special.roots_hermite(_HERMITE_NODES)


@functools.cache
def _legendre() -> Any:
    return special.roots_legendre(500)


def orthogonal_ser(order: int, esn0_db: ArrayLike, fading: Fading | None = None) -> Doubles:
    """The exact symbol error rate of `order` orthogonal signals, detected non-coherently, at each Es/N0.

    >>> print(f"{orthogonal_ser(2, 10)[0]:.4e}")  # exp(-Es/2N0) / 2
    3.3690e-03
    """
    rate = functools.partial(_orthogonal_in_awgn, checks.integer("order", order, 2, 1 << 40))
    levels = checked_levels("esn0_db", esn0_db)
    fading = checked_fading(fading)
    return np.array([_faded(rate, 10 ** (level / 10), fading) for level in levels])


def exact_ber(scheme: ToneModem, ebn0_db: ArrayLike, fading: Fading | None = None) -> Doubles:
    """The exact bit error rate of LoRa, GCSS, DOLoRa, ZadoffChu, or a Modem of one rate and one tone, at each Eb/N0."""
    if not core_of(checked_tone_modem(scheme)).is_orthogonal:
        raise ValueError(f"the exact rate needs orthogonal signals, each decided on its own; got {scheme!r}")
    order = 2**scheme.sf // scheme.tones
    esn0_db = channel.esn0_from_ebn0(scheme, checked_levels("ebn0_db", ebn0_db))
    ser = orthogonal_ser(order, esn0_db - 10 * math.log10(scheme.tones), fading)
    return np.asarray(ser * order / (2 * (order - 1)))


class _Magnitudes(NamedTuple):
    """These are the magnitudes |U| of one symbol's bins, without noise."""

    signal: Doubles
    others: Doubles
    counts: Doubles  # how many bins have each of `others`


def _magnitudes(scheme: ToneModem, indices: Any) -> _Magnitudes:
    spectrum = np.abs(scheme.spectrum(scheme.synthesize(indices))).ravel().astype(float)
    others = np.delete(spectrum, indices)
    cells = (others * ((_MAGNITUDE_CELLS - 1) / max(others.max(), 1e-3))).astype(int)
    counts = np.bincount(cells).astype(float)
    sums = np.bincount(cells, others)
    used = counts > 0
    return _Magnitudes(signal=spectrum[indices], others=sums[used] / counts[used], counts=counts[used])


def _rice_moments(kappa: Doubles) -> tuple[Doubles, Doubles]:
    """Return the mean and the variance. 1F1(-1/2, 1, -κ) is written with scaled Bessel functions, against overflow."""
    mean = math.sqrt(math.pi) / 2 * ((1 + kappa) * special.i0e(kappa / 2) + kappa * special.i1e(kappa / 2))
    return mean, np.where(kappa < 1e6, 1 + kappa - mean**2, 0.5)


def _simplified_moments(kappa: Doubles) -> tuple[Doubles, Doubles]:
    return np.sqrt(kappa), np.full_like(kappa, 0.5)


def _symbol_error(u: _Magnitudes, simplified: bool, snrs: Doubles) -> Doubles:
    """Return 1 - (1 - P_Ai)(1 - P_An), with the products summed as logarithms."""
    moments = _simplified_moments if simplified else _rice_moments
    kappa = np.outer(snrs, u.others**2)
    interfering = np.where(kappa > _MIN_INTERFERING_KAPPA, u.counts, 0.0)
    quiet = u.counts - interfering
    size = quiet.sum(axis=1)
    mean_quiet = 0 if simplified else (quiet * np.sqrt(kappa)).sum(axis=1) / np.maximum(size, 1)
    ceiling = np.sqrt((mean_quiet**2 + 1) * np.maximum(special.digamma(size + 1) + np.euler_gamma, 0))
    means, variances = moments(kappa)
    log_right = np.zeros(snrs.size)
    for peak in u.signal:
        mean, variance = moments(snrs * peak**2)
        margins = (mean[:, None] - means) / np.sqrt(variance[:, None] + variances)
        log_right += (interfering * special.log_ndtr(margins)).sum(axis=1)
        log_right += np.where(size > 0, special.log_ndtr((mean - ceiling) / np.sqrt(variance)), 0.0)
    return 0.0 - np.expm1(log_right)


def closed_form_ber(
    scheme: ToneModem,
    ebn0_db: ArrayLike,
    fading: Fading | None = None,
    *,
    form: str = "simplified",
    symbols: int = 32,
    seed: int = 0,
) -> Doubles:
    """The paper's approximate bit error rate of the "peak" rule at each Eb/N0, for a Modem or FSCSSIM.

    form: "hypergeometric" has the Rice moments; "simplified" is the paper's final equation.
    symbols, seed: the formula holds for one symbol, so it is averaged over this many random ones.
    """
    core = core_of(checked_tone_modem(scheme))
    if not core.takes_strongest:
        advice = "use exact_ber for" if core.is_orthogonal else "there is no formula for"
        raise ValueError(f"the closed form is for the strongest bins overall; {advice} {scheme!r}")
    simplified = checks.choice("form", form, ("simplified", "hypergeometric")) == "simplified"
    levels = checked_levels("ebn0_db", ebn0_db)
    fading = checked_fading(fading)
    symbols = checks.integer("symbols", symbols, 1, 100_000)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    sent = scheme.encode(rng.integers(0, 2, (symbols, scheme.bits_per_symbol)))
    rates = [functools.partial(_symbol_error, _magnitudes(scheme, indices), simplified) for indices in sent]
    wrong_bits = 0.5 if simplified else 0.5 / (1 - 0.5**scheme.bits_per_symbol)
    snrs = [1 / channel.noise_variance(scheme, level) for level in levels]
    ser = [np.mean([_faded(rate, snr, fading) for rate in rates]) for snr in snrs]
    return wrong_bits * np.array(ser)
