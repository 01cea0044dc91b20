"""Short-time spectra through FFTW, which is three times as fast at these as SciPy."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from mcrim_fast.jit import fftw
from mcrim_fast.kernels.frontend import spectra
from mcrim_fast.support.arrays import Indices, Samples

_NO_PLAN = fftw.Plan(0, 0)


@functools.cache
def flat(size: int) -> Samples:
    """Return a taper that changes nothing."""
    return np.ones((1, size), np.complex64)


class Fourier(NamedTuple):
    """It computes DFTs. Unless it `may_use_fftw`, it stays out of FFTW's planner, which another thread may be in."""

    may_use_fftw: bool

    def plan(self, size: int, backward: bool = False) -> fftw.Plan:
        """Return a plan for kernels, or zeros if SciPy must do the work."""
        return fftw.plan(size, backward=backward) if self.may_use_fftw else _NO_PLAN

    def spectra(self, samples: Samples, starts: Indices, tapers: Samples, stride: int = 1, padding: int = 1) -> Samples:
        """Return (starts, tapers, bins): the DFT of every `stride`-th sample from each start on, times each taper.

        Zeros make each window `padding` times as long. The bins must be a multiple of 8.
        """
        size = padding * tapers.shape[1]
        plan = self.plan(size)
        out = spectra.transform(samples, starts, stride, tapers, size, plan)
        return out if plan.execute else scipy.fft.fft(out)

    def inverse(self, rows: Samples) -> Samples:
        """Return the inverse DFT along the last axis, not divided by its size."""
        size = rows.shape[-1]
        plan = self.plan(size, backward=True)
        if not plan.execute:
            return scipy.fft.ifft(rows, norm="forward")
        starts = np.arange(0, rows.size, size)
        return spectra.transform(rows.reshape(-1), starts, 1, flat(size), size, plan).reshape(rows.shape)
