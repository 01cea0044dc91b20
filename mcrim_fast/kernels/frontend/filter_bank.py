"""The filter bank in `dsp/filter_bank.py`: one *row* of samples at a time, from its large FFT to its small ones."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit import fftw
from mcrim_fast.jit.options import inline, kernel
from mcrim_fast.jit.simd import load, store
from mcrim_fast.kernels.vectors import STEP, product, scaled
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples


class Bands(NamedTuple):
    """Each channel is a band of bins."""

    lowest: Indices  # of each band's bins
    weights: Floats  # for a band's bins; each stands twice
    tunings: Samples  # (bands, kept samples): in row 0, they move a band's centre to 0 Hz
    hop_cycles: Doubles  # by which each band's phase goes on from row to row
    hop_samples: int
    size: int  # of the large transform


@inline
def _weigh(bins: Floats, weights: Floats, out: Floats) -> None:
    for n in range(min(bins.size, weights.size)):
        out[n] = bins[n] * weights[n]


@kernel
def pick_band(spectrum: Samples, band: int, bands: Bands, out: Samples) -> None:
    """Fill `out` with the band's weighted bins, which may wrap around the spectrum's end."""
    bins = spectrum.view(np.float32)
    picked = out.view(np.float32)
    first = 2 * (bands.lowest[band] % bands.size)
    before_wrap = bins.size - first
    _weigh(bins[first:], bands.weights, picked)
    _weigh(bins, bands.weights[before_wrap:], picked[before_wrap:])


@kernel
def tune_band(samples: Samples, band: int, row: int, bands: Bands, kept: Samples) -> None:
    """Fill `kept` with the middle of these samples, tuned. Rows count from the stream's start."""
    margin = (samples.size - kept.size) // 2
    cycles = row * bands.hop_cycles[band]
    phase = cmath.rect(1.0, 2 * math.pi * (cycles - math.floor(cycles)))
    tuning = bands.tunings[band]
    for start in range(0, kept.size, STEP):
        n = min(start, kept.size - STEP)
        store(kept, n, product(load(samples, margin + n), scaled(load(tuning, n), np.complex64(phase))))


@kernel
def split(samples: Samples, first_row: int, bands: Bands, forward: fftw.Plan, back: fftw.Plan, out: Samples) -> None:
    """Fill the (bands, rows, kept samples) of `out`. Each row is finished while it is in the cache."""
    spectrum = np.empty(bands.size, np.complex64)
    spare = np.empty_like(spectrum)
    picked = np.empty(bands.weights.size // 2, np.complex64)
    filtered = np.empty_like(picked)
    for row in range(out.shape[1]):
        source = samples[row * bands.hop_samples :]
        if not fftw.is_aligned(source):  # NumPy's new arrays are, but an unpickled one may not be
            for n in range(bands.size):
                spare[n] = source[n]
            source = spare
        fftw.execute(forward, source, spectrum)
        for band in range(len(out)):
            pick_band(spectrum, band, bands, picked)
            fftw.execute(back, picked, filtered)
            tune_band(filtered, band, first_row + row, bands, out[band, row])
