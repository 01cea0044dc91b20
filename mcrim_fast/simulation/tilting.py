"""Importance sampling of the noise: each symbol's is shifted to the decision boundary with a competing symbol.

A competitor has one tone swapped. Its contest, or pairwise error event, is between two statistics, Y_a and Y_b: the two
tones' bins under the peak rule, and the two sets' sums under "glrt". The noise's density is tilted by
Σ exp(-λ·Re Y_a)·I0(λ·|Y_b|) over all contests, with Y_a turned to its own phase. That is a mixture of Gaussians, in
which each contest counts by its Chernoff bound. Whichever is lost, its term is large, so no error has a heavy weight.

Under "glrt" a tone is also lost when it falls off the shortlist. That contest, with the list's edge, takes the place in
which a tone would meet itself.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mcrim_fast.channel.fading import Fading
from mcrim_fast.channel.levels import noise_variance
from mcrim_fast.modem.tone_modem import ToneModem, core_of
from mcrim_fast.simulation.importance import MAX_WEIGHT, MIN_ERROR_RATE, FadeTilt
from mcrim_fast.simulation.schemes import is_ours
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Doubles, Indices, Samples

_CONTESTS_AT_ONCE = 1 << 15
MAX_CONTESTS = 1 << 20  # of one symbol
_MAX_EXPONENT = 600  # exp() of it still fits a double


class _Contests(NamedTuple):
    """All values hold without noise, and are turned so that Y_a is real."""

    shifts: AnyArray  # the noise's mean is this times (e^jφ·b - a)
    centres: AnyArray  # φ is drawn around the phase of these, as tightly as they are large
    exponents: AnyArray  # of the Chernoff bounds, times N0


def _contests(own: AnyArray, competitor: AnyArray, overlap: AnyArray) -> _Contests:
    """Find the shifts from Y_a (`own`), Y_b (`competitor`), and what `a` adds to Y_b (`overlap`)."""
    midway = competitor - own / 2 * overlap
    to_real = midway.conj() / (np.abs(midway) + 1e-20)
    margins = np.maximum(own - (competitor * to_real).real, 0)
    squared_distances = 2 * np.maximum(1 - (overlap * to_real).real, 1e-6)
    shifts = margins / squared_distances
    centres = competitor - shifts * overlap
    return _Contests(shifts, centres, 2 * shifts * (shifts - own + np.abs(centres)))


def _log_i0(x: AnyArray) -> AnyArray:
    """Return log I0(x) - x, which does not overflow."""
    return np.asarray(np.log(special.i0e(x)))


def _bins_of(modem: ToneModem) -> int:
    mapping = core_of(modem).mapping
    if modem.parameters.get("detector") == "glrt":
        return int(mapping.last[-1]) + 1
    return mapping.count


def obstacle(scheme: Any) -> str | None:
    """Say why this scheme's noise cannot be tilted, or return None if it can."""
    core = core_of(scheme) if isinstance(scheme, ToneModem) and is_ours(scheme) else None
    if not (core and (core.takes_strongest or core.is_orthogonal)):
        rule = "needs fading, or one link of a Modem, LoRa, ZadoffChu, FSCSSIM, GCSS or DOLoRa"
        return f"importance sampling {rule}; got {checks.shown(scheme)} in AWGN"
    if scheme.tones * _bins_of(scheme) > MAX_CONTESTS:
        return f"in AWGN, importance sampling takes {MAX_CONTESTS} tones times bins; got {scheme!r}"
    return None


class Tilter:
    """Shifts the noise of one modem's symbols. In here, each tone has the energy that it has within a symbol."""

    def __init__(self, modem: ToneModem) -> None:
        reason = obstacle(modem)
        if reason:
            raise ValueError(reason)
        is_glrt = modem.parameters.get("detector") == "glrt"
        self._modem = modem
        self._kept = 1.0 if is_glrt else 0.0  # the weight, in a statistic, of the tones that are not swapped
        self._core = core_of(modem)
        self._bins = _bins_of(modem)
        self._tone_norm = math.sqrt(modem.symbol_energy / modem.tones)
        self._has_shortlist = is_glrt and self._core.likelihood.listed < self._bins

    def __reduce__(self) -> tuple[Any, ...]:
        return Tilter, (self._modem,)

    def check_level(self, ebn0_db: float) -> None:
        if self._exponent(noise_variance(self._modem, ebn0_db)) > -math.log(MIN_ERROR_RATE):
            raise ValueError(
                f"importance sampling reaches rates of about {MIN_ERROR_RATE:g}; Eb/N0 = {ebn0_db:g} dB is past that"
            )

    def _exponent(self, variance: float) -> float:
        """A tone loses to an orthogonal competitor with a chance of exp(-exponent) / 2."""
        return self._tone_norm**2 / 2 / variance

    def fade_tilt(self, fading: Fading, variance: float) -> FadeTilt:
        return FadeTilt(fading, self._exponent(variance), self._bins * self._modem.tones / 2)

    def worst_symbol(self, variances: Doubles) -> Doubles:
        """Estimate the error rate of a symbol whose tones overlap as badly as they can. A run may never draw one."""
        weakest = self._tone_norm * (1 - (self._modem.tones - 1) * self._max_overlap)
        fall = np.maximum(weakest - self._edge(variances), 0) if self._has_shortlist else math.inf
        return np.asarray(np.exp(np.maximum(self._worst_exponent, -(fall**2)) / variances))

    def _edge(self, variance: AnyArray) -> AnyArray:
        """Estimate the |Y| of the shortlist's last bin, among noise and the other tones' overlaps."""
        others = (self._modem.tones - 1) * self._tone_norm**2 / self._core.samples
        return np.sqrt(math.log(self._bins / self._core.likelihood.listed) * (variance + others))

    @functools.cached_property
    def _max_overlap(self) -> float:
        spectrum = np.abs(self._spectra(self._tones(np.zeros((1, 1), np.int64))[0]))
        return float(spectrum[0, 1:].max() / self._tone_norm**2)

    @functools.cached_property
    def _worst_exponent(self) -> float:
        others = self._modem.tones - 1
        overlap_limit = self._max_overlap
        turns = np.exp(2j * np.pi * np.arange(16) / 16)
        if 2 * others * overlap_limit >= 1:
            return 0.0
        # u is the overlap of the tones that stay with the one that leaves, and v with the one that comes.
        # w is the overlap of those two. Each is tried at 16 phases.
        of_staying = others * overlap_limit * turns
        u, v, w = np.array(list(itertools.product(of_staying, of_staying, overlap_limit * turns))).T
        rest = self._kept * others * (1 + (others - 1) * overlap_limit)
        a = rest + 2 * self._kept * u.real + 1
        b = rest + 2 * self._kept * v.real + 1
        kept = rest + self._kept * u.conj()
        own = (kept + u + 1) / a**0.5
        competitor = (kept + v + w) / b**0.5
        overlap = (kept + self._kept * v + w) / (a * b) ** 0.5
        back = own.conj() / np.abs(own)
        return float(self._tone_norm**2 * _contests(np.abs(own), competitor * back, overlap).exponents.max())

    def _tones(self, indices: Indices) -> Samples:
        out = np.empty((indices.size, self._core.samples), np.complex64)
        self._core.synthesize(indices.reshape(-1, 1), out)
        return out.reshape(*indices.shape, -1)

    def _spectra(self, rows: Samples) -> Samples:
        spectra = self._modem.spectrum(rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:-1], -1)
        return spectra[..., : self._bins] * np.float32(self._modem.tones**-0.5)

    def parts(self, symbols: int) -> Iterator[slice]:
        step = max(_CONTESTS_AT_ONCE // (self._modem.tones * self._bins), 4)
        return (slice(start, start + step) for start in range(0, symbols, step))

    def tilt(self, sent: Indices, received: Samples, variances: Doubles, rng: np.random.Generator) -> Doubles:
        """Shift each symbol's noise, which has its own variance, in place. Return each one's likelihood ratio."""
        variance = variances.astype(np.float32)[:, None, None]
        two_over_variance = (2 / variances).astype(np.float32)[:, None, None]
        kept = self._kept
        rows = np.arange(len(sent))
        tones = self._tones(sent)
        single = self._spectra(tones)  # (symbols, tones, bins)
        whole = single.sum(axis=1, keepdims=True)
        members = np.broadcast_to(sent[:, None], (*sent.shape, sent.shape[1]))

        def of_own(values: AnyArray) -> AnyArray:
            return np.take_along_axis(values, sent[..., None], axis=2)

        def sums(spectra: AnyArray) -> AnyArray:
            """Sum over the sent set with each member replaced by each bin. The peak rule takes that bin alone."""
            spectra = np.broadcast_to(spectra, single.shape)
            staying = np.take_along_axis(spectra, members, axis=2).sum(axis=2, keepdims=True) - of_own(spectra)
            return np.asarray(spectra + kept * staying)

        # The Chernoff bound of every contest, as (symbols, leaving tone, coming bin).
        rest = kept * (whole - single)
        norms = np.sqrt(np.maximum((sums(rest) + rest).real + of_own(single).real, 1e-9))
        clean = sums(whole) / norms
        own = np.abs(of_own(clean))
        back = of_own(clean).conj() / (own + 1e-20)
        found = _contests(own, clean * back, sums(rest + single) / (norms * of_own(norms)))
        slopes = found.shifts * two_over_variance
        bounds = found.exponents / variance + _log_i0(slopes * np.abs(found.centres))
        np.put_along_axis(bounds, members, -np.inf, axis=2)
        levels = of_own(whole) / self._tone_norm
        edge = self._edge(variances).astype(np.float32)[:, None, None] if self._has_shortlist else 0.0
        ways = levels / (np.abs(levels) + 1e-20)
        falls = np.maximum(np.abs(levels) - edge, 0)
        if self._has_shortlist:
            np.put_along_axis(bounds, sent[..., None], -(falls**2) / variance, axis=2)
        top = bounds.max(axis=(1, 2), keepdims=True)
        running = np.exp(bounds - top).reshape(len(sent), -1).cumsum(axis=1, dtype=float)

        # Pick one contest for each symbol by its bound, and shift the noise to that boundary.
        picked = (running <= rng.random((len(sent), 1)) * running[:, -1:]).sum(axis=1)
        leaving, coming = np.divmod(picked, self._bins)
        at = rows, leaving, coming
        angles = rng.vonmises(np.angle(found.centres[at]), slopes[at] * np.abs(found.centres[at]))
        staying = kept * (tones.sum(axis=1) - tones[rows, leaving])
        a = (staying + tones[rows, leaving]) / of_own(norms)[rows, leaving]
        b = (staying + self._tones(coming)) * (np.exp(1j * angles) / norms[at])[:, None]
        swapping = (found.shifts[at] * back[rows, leaving, 0].conj())[:, None] * (b - a)
        falling = -(falls * ways)[rows, leaving] * tones[rows, leaving] / self._tone_norm
        is_tilted = rng.random((len(sent), 1)) >= 1 / MAX_WEIGHT  # the rest keep true noise, which bounds the weights
        falls_off_list = coming == sent[rows, leaving]
        shifts = np.where(falls_off_list[:, None], falling, swapping)
        np.add(received, shifts, out=received, where=is_tilted)

        # The density of the whole mixture over the true one, at the noise as it is now.
        spectra = self._spectra(received)[:, None]
        seen = sums(spectra) / norms
        sizes = np.abs(seen)
        terms = slopes * (sizes - (of_own(seen) * back).real) + _log_i0(slopes * sizes)
        np.put_along_axis(terms, members, -np.inf, axis=2)
        if self._has_shortlist:
            heights = (of_own(spectra) / self._tone_norm * ways.conj()).real
            np.put_along_axis(terms, sent[..., None], 2 * falls / variance * (edge - heights), axis=2)
        peak = terms.max(axis=(1, 2), keepdims=True)
        scale = np.exp((peak - top).ravel().astype(float).clip(max=_MAX_EXPONENT))
        ratios = np.exp(terms - peak).sum(axis=(1, 2)) / running[:, -1] * scale
        return np.asarray(MAX_WEIGHT / (1 + (MAX_WEIGHT - 1) * ratios))
