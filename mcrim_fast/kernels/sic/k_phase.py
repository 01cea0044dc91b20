"""Taking one user's symbols off a shared stream. Symbol s fills the samples from offsets[s] on; none overlap."""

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
    """By linearity, trial d leaves Σ|Y - g·e^(jθ)·U|² at the peaks, where U is the rebuilt symbol's own spectrum."""
    energy = rebuilt = np.float32(0)
    match = np.complex64(0)
    for i in range(peaks.size):
        own = np.complex64(0)
        for j in range(peaks.size):
            own += overlap(overlaps, peaks[j], peaks[i])
        energy = energy + power(y[i])
        rebuilt = rebuilt + power(own)
        match = match + y[i].conjugate() * own
    gain = np.sqrt(energy / peaks.size)
    needed = (energy * (1 - beta) + gain * gain * rebuilt) / (2 * gain)
    for d in range(phases.size):
        if (phases[d] * match).real > needed:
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
    """Algorithm 1's inner loop: subtract each symbol at the first phase that leaves under β of its peaks' energy."""
    for s in range(first, stop):
        _cancel_symbol(
            peaks[s], values[s], phases, beta, overlaps, tones, scale, stream[offsets[s] : offsets[s] + samples]
        )
    return 0
