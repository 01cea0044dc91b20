"""Short-time spectra, through FFTW."""

import numpy as np

from mcrim_fast.jit import fftw
from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.vectors import multiply
from mcrim_fast.support.arrays import Indices, Samples


@stage
def _transform(
    samples: Samples, starts: Indices, stride: int, tapers: Samples, plan: fftw.Plan, work: Samples, out: Samples
) -> None:
    width = tapers.shape[1]
    for row, start in enumerate(starts):
        source = samples[start:]
        if stride > 1:
            for n in range(width):
                work[1, n] = source[np.uintp(n * stride)]
            source = work[1]
        for taper in range(len(tapers)):
            multiply(source, tapers[taper], work[0])
            if plan.execute:
                fftw.execute(plan, work[0], out[row, taper])
            else:
                for n in range(work.shape[1]):
                    out[row, taper, n] = work[0, n]


@kernel
def transform(samples: Samples, starts: Indices, stride: int, tapers: Samples, size: int, plan: fftw.Plan) -> Samples:
    """Return what `dsp.fourier.Fourier.spectra` describes. Without a plan, return the tapered samples themselves."""
    work = np.empty((2, size), np.complex64)
    out = np.empty((starts.size, len(tapers), size), np.complex64)
    for n in range(tapers.shape[1], size):
        work[0, n] = 0
    _transform(samples, starts, stride, tapers, plan, work, out)
    return out
