"""The two ends of the filter bank in `dsp/filter_bank.py`: after its large FFT, and after its small ones."""

import numpy as np

from mcrim_fast.jit.options import kernel
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples


@kernel
def pick_bands(spectra: Samples, lowest: Indices, weights: Floats, out: Samples) -> None:
    """Make out[band, row] the weights times the row's bins from lowest[band] on, cyclically. Weights stand twice."""
    size = spectra.shape[1]
    width = out.shape[2]
    for row in range(len(spectra)):
        bins = spectra[row].view(np.float32)
        for band in range(lowest.size):
            first = 2 * (lowest[band] % size)
            picked = out[band, row].view(np.float32)
            before_wrap = min(2 * width, 2 * size - first)
            for n in range(before_wrap):
                picked[n] = bins[np.uintp(first + n)] * weights[n]
            for n in range(before_wrap, 2 * width):
                picked[np.uintp(n)] = bins[np.uintp(n - before_wrap)] * weights[np.uintp(n)]


@kernel
def join_rows(rows: Samples, cycles: Doubles, frequencies: Doubles, out: Samples) -> None:
    """Make out[band, row] the middle of rows[band, row], mixed from a phase of cycles[band, row] on."""
    margin = (rows.shape[2] - out.shape[2]) // 2
    for band in range(len(rows)):
        for row in range(rows.shape[1]):
            phase = cycles[band, row] + margin * frequencies[band]
            mix(rows[band, row][margin:], phase, frequencies[band], out[band, row])
