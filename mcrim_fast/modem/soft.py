"""Soft outputs: each symbol's reliability, and each bit's LLR, for which a prior on the gains is first estimated."""

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.demod import soft_bits
from mcrim_fast.kernels.demod.soft_bits import Prior
from mcrim_fast.modem import blocks
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import normalised, require_finite
from mcrim_fast.support.arrays import AnyArray, Floats, Indices, Samples, read_only

_MAX_PRIOR_SYMBOLS = 2048  # the prior is estimated from so many, spread over the batch, which bounds its cost
# Symbols outside these energies are rescaled, since their powers could leave the range of float32.
_MIN_ENERGY = 1e-18
_MAX_ENERGY = 1e18
_NO_PRIOR = Prior(np.float32(0), np.float32(0))


def _measured(rows: AnyArray) -> tuple[Samples, Floats, bool]:
    """Return the rows as complex64, their energies, and whether all are silent or on an ordinary scale."""
    samples = read_only(rows, np.complex64)
    floats = samples.view(np.float32)
    with np.errstate(all="ignore"):
        energies = np.vecdot(floats, floats)
    ordinary = (energies < _MAX_ENERGY).all() and not rows[energies < _MIN_ENERGY].any()
    return samples, energies, bool(ordinary)


def _scaled(rows: AnyArray, block: slice) -> tuple[Samples, Floats, bool]:
    """Return `_measured` of one block. Unless all its rows are ordinary, each is put on a scale of its own."""
    samples, energies, ordinary = _measured(rows[block])
    if not ordinary:
        require_finite(rows[block], block.start)
        samples, energies, _ = _measured(normalised(rows[block]))
    return samples, energies, ordinary


def reliabilities(core: Core, rows: AnyArray) -> tuple[Indices, Floats]:
    """Return the indices of the likelihood rule, and ln P(right) / P(wrong) for each symbol."""
    indices = np.empty((len(rows), core.mapping.tones), np.int64)
    llrs = np.empty(len(rows), np.float32)
    for block in blocks.cut(core, len(rows), converting=True):
        samples, energies, _ = _scaled(rows, block)
        indices[block], posteriors = core.likelihood.detect_softly(samples, energies)
        llrs[block] = posteriors.llrs
    return indices, llrs


def _prior(core: Core, rows: AnyArray) -> Prior:
    """Return a prior on the gain's amplitude, from how far the decided symbols' gains spread beyond their noise."""
    step = -(-len(rows) // _MAX_PRIOR_SYMBOLS)
    samples, energies, ordinary = _measured(rows[::step])
    has_signal = energies > 0
    if not ordinary or not has_signal.any():
        return _NO_PRIOR
    _, posteriors = core.likelihood.detect_softly(samples[has_signal], energies[has_signal])
    amplitudes = np.abs(posteriors.gains).astype(float)
    noise = float(posteriors.noises.mean())
    count = posteriors.gains.size
    noise_variance = noise / (2 * core.mapping.tones * core.samples / core.period)  # of one measured amplitude
    fading_variance = max(amplitudes.var() - noise_variance, 0)
    # The last two terms keep a few symbols from making the prior too sure.
    variance = fading_variance + noise_variance * (2 / count) ** 0.5 + amplitudes.mean() ** 2 / count**2
    mean = max(amplitudes.mean() ** 2 - noise_variance, 0) ** 0.5
    return Prior(mean=np.float32(mean), weight=np.float32(noise / (2 * variance)))


def ratios(core: Core, rows: AnyArray) -> Floats:
    """Return ln P(1) / P(0) of every bit, as 1-D float32."""
    assert isinstance(core.mapping, Combinations)
    out = np.empty((len(rows), core.mapping.bits), np.float32)
    detector = core.likelihood
    prior = _prior(core, rows) if len(rows) else _NO_PRIOR
    for block in blocks.cut(core, len(rows), converting=True):
        samples, energies, ordinary = _scaled(rows, block)
        bins, y = detector.shortlist(samples)
        threads.run(
            soft_bits.ratios,
            len(samples),
            6 * detector.cost_ns,
            bins,
            y,
            energies,
            core.samples,
            prior if ordinary else _NO_PRIOR,
            detector.overlaps,
            core.mapping.binomials,
            out[block],
        )
    return out.reshape(-1)
