"""K-phase cancellation, the inner loop of the paper's Algorithm 1: one user's symbols are subtracted from a stream.

Symbol s fills the samples from offsets[s] on, and no two overlap. Its gain's size is measured and its phase is tried.
"""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.demod.likelihood import Overlaps, overlap
from mcrim_fast.kernels.mapping.synthesis import Tones, add_tone
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Indices, Samples


@stage
def _cancel_symbol(
    peaks: Indices,
    y: Samples,
    phases: Samples,
    beta: float,
    overlaps: Overlaps,
    tones: Tones,
    scale: float,
    window: Samples,
) -> None:
    """Subtract one symbol at the first trial phase that passes the test, or leave it in if none does.

    By linearity, phase θ leaves Σ|Y - g·e^(jθ)·U|² at the peaks, where U is the rebuilt symbol's own spectrum. So no
    trial needs a transform.
    """
    energy = np.float32(0)  # Σ|Y|²
    rebuilt_energy = np.float32(0)  # Σ|U|²
    correlation = np.complex64(0)  # Σ conj(Y)·U
    for i in range(peaks.size):
        rebuilt = np.complex64(0)
        for j in range(peaks.size):
            rebuilt += overlap(overlaps, peaks[j], peaks[i])
        energy += power(y[i])
        rebuilt_energy += power(rebuilt)
        correlation += y[i].conjugate() * rebuilt
    gain = np.sqrt(energy / peaks.size)
    threshold = (energy * (1 - beta) + gain * gain * rebuilt_energy) / (2 * gain)
    for d in range(phases.size):
        if (phases[d] * correlation).real > threshold:
            for i in range(peaks.size):
                add_tone(tones, peaks[i], phases[d] * np.float32(-gain * scale), True, window)
            return


@kernel
def cancel_by_phase(
    first: int,
    stop: int,
    peaks: Indices,
    values: Samples,
    phases: Samples,
    beta: float,
    overlaps: Overlaps,
    tones: Tones,
    scale: float,
    samples: int,
    offsets: Indices,
    stream: Samples,
) -> int:
    """Subtract each symbol at the first of `phases` that leaves under β of the energy in its peaks."""
    for s in range(first, stop):
        window = stream[offsets[s] : offsets[s] + samples]
        _cancel_symbol(peaks[s], values[s], phases, beta, overlaps, tones, scale, window)
    return 0
