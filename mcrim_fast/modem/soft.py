"""How sure each symbol and each bit is. For bits, the gains' sizes are first learnt from the batch."""

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.demod import soft_bits
from mcrim_fast.kernels.demod.soft_bits import Prior
from mcrim_fast.modem import blocks
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import normalised, require_finite
from mcrim_fast.support.arrays import AnyArray, Floats, Indices, Samples, read_only

_SURVEYED = 2048  # symbols
_FAINTEST, _LOUDEST = 1e-18, 1e18  # energies that need no rescaling
_NO_PRIOR = Prior(np.float32(0), np.float32(0))


def _measured(rows: AnyArray) -> tuple[Samples, Floats, bool]:
    """With their energies, and whether all are silent or on an ordinary scale."""
    samples = read_only(rows, np.complex64)
    with np.errstate(all="ignore"):
        energies = np.vecdot(floats := samples.view(np.float32), floats)
    return samples, energies, bool((energies < _LOUDEST).all() and not rows[energies < _FAINTEST].any())


def _scaled(rows: AnyArray, block: slice) -> tuple[Samples, Floats, bool]:
    """As `_measured`; but unless all are ordinary, each is put on a scale of its own."""
    samples, energies, ordinary = _measured(rows[block])
    if not ordinary:
        require_finite(rows[block], block.start)
        samples, energies, _ = _measured(normalised(rows[block]))
    return samples, energies, ordinary


def reliabilities(core: Core, rows: AnyArray) -> tuple[Indices, Floats]:
    indices = np.empty((len(rows), core.mapping.tones), np.int64)
    llrs = np.empty(len(rows), np.float32)
    for block in blocks.cut(core, len(rows), converting=True):
        indices[block], posteriors = core.likelihood.weigh(*_scaled(rows, block)[:2])
        llrs[block] = posteriors.llrs
    return indices, llrs


def _prior(core: Core, rows: AnyArray) -> Prior:
    """How far the sizes of the decided symbols' gains spread, beyond what noise explains."""
    samples, energies, ordinary = _measured(rows[:: -(-len(rows) // _SURVEYED)])
    if not ordinary or not (heard := energies > 0).any():
        return _NO_PRIOR
    _, posteriors = core.likelihood.weigh(samples[heard], energies[heard])
    sizes = np.abs(posteriors.gains).astype(float)
    noise = float(posteriors.noises.mean())
    count = posteriors.gains.size
    scatter = noise / (2 * core.mapping.tones * core.samples / core.period)
    spread = max(sizes.var() - scatter, 0) + scatter * (2 / count) ** 0.5 + sizes.mean() ** 2 / count**2
    return Prior(np.float32(max(sizes.mean() ** 2 - scatter, 0) ** 0.5), np.float32(noise / (2 * spread)))


def ratios(core: Core, rows: AnyArray) -> Floats:
    assert isinstance(core.mapping, Combinations)
    out = np.empty((len(rows), core.mapping.bits), np.float32)
    detector = core.likelihood
    prior = _prior(core, rows) if len(rows) else _NO_PRIOR
    for block in blocks.cut(core, len(rows), converting=True):
        samples, energies, ordinary = _scaled(rows, block)
        known = energies, core.samples, prior if ordinary else _NO_PRIOR, (detector.overlaps, core.mapping.binomials)
        threads.run(soft_bits.ratios, len(samples), 6 * detector.cost, *detector.shortlist(samples), *known, out[block])
    return out.reshape(-1)
