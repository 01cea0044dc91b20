"""The paths of a lead-in, at whole chips: by these, acquisition judges its hypotheses and picks a path to follow."""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, stage
from mcrim_fast.jit.simd import load, splat, swap_neighbours
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.kernels.vectors import STEP, power
from mcrim_fast.support.arrays import Samples

_MAX_LAG_CHIPS = thresholds.MAX_DELAY_SPREAD_CHIPS
_GRID_CHIPS = 8  # whole vectors, on every CPU alike


@allocating
def measure(received: Samples, lead_in: Samples) -> Samples:
    """Return each symbol's gain at each delay of whole chips around its own, scaled so that its power is an SNR."""
    symbols, symbol_chips = received.shape
    used_chips = (symbol_chips - 2 * _MAX_LAG_CHIPS) // _GRID_CHIPS * _GRID_CHIPS
    paths = np.empty((symbols, 2 * _MAX_LAG_CHIPS + 1), np.complex64)
    for s in range(symbols):
        scale = np.float32(symbol_chips / math.sqrt(used_chips * vectors.energy_of(received[s]) + 1e-30))
        for lag in range(paths.shape[1]):
            sums = splat(np.float32(0)), splat(np.float32(0))
            for n in range(_MAX_LAG_CHIPS, _MAX_LAG_CHIPS + used_chips, STEP):
                x = load(received[s], n + lag - _MAX_LAG_CHIPS)
                sums = vectors.correlate_step(x, swap_neighbours(x, x), lead_in[s], n, sums)
            paths[s, lag] = vectors.correlation_of(sums, scale)
    return paths


@stage
def evidence(paths: Samples) -> float:
    """Score a hypothesis by how well each symbol's paths match those of the symbols before.

    One path would not do: a preamble by one path and a delimiter by another fit a wrong carrier just as well.
    Symbols count by their decibels, so that no strong one outvotes the rest.
    """
    total = 0.0
    for gap in range(1, thresholds.EVIDENCE_MEMORY_SYMBOLS + 1):
        for s in range(gap, len(paths)):
            product = 0j
            for lag in range(paths.shape[1]):
                product += paths[s, lag] * paths[s - gap, lag].conjugate()
            in_phase = thresholds.EVIDENCE_PHASE_SHARE
            snr = (1 - in_phase) * math.sqrt(power(product)) + in_phase * product.real
            total += math.log1p(snr / thresholds.EVIDENCE_KNEE_SNR)
    return total


@stage
def steadiest_lag_chips(paths: Samples) -> int:
    """Return the delay of the path that is strongest in its weaker part: the preamble, or what follows it."""
    best = 0.0
    best_lag = _MAX_LAG_CHIPS
    for lag in range(paths.shape[1]):
        preamble_snr = later_snr = 0.0
        for s in range(PREAMBLE_SYMBOLS):
            preamble_snr += power(paths[s, lag]) / PREAMBLE_SYMBOLS
        for s in range(PREAMBLE_SYMBOLS, LEAD_IN_SYMBOLS):
            later_snr += power(paths[s, lag]) / (LEAD_IN_SYMBOLS - PREAMBLE_SYMBOLS)
        if min(preamble_snr, later_snr) > best:
            best = min(preamble_snr, later_snr)
            best_lag = lag
    return best_lag - _MAX_LAG_CHIPS
