"""Taking one user's symbols off a shared stream. Symbol s fills the samples from offsets[s] on; none overlap."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.likelihood import Overlaps, overlap, power
from mcrim_fast.kernels.synthesis import Tones, add_tone
from mcrim_fast.support.arrays import Floats, Indices, Samples


@stage
def lift_window(stream: Floats, estimate: Floats, out: Floats) -> float:
    """Copy out a window with its estimate added back; returns its energy. Samples come as pairs of floats."""
    energy = np.float32(0)
    for n in range(out.size):
        out[n] = stream[n] + estimate[n]
    for n in range(out.size):
        energy += out[n] * out[n]
    return energy  # type: ignore[return-value]


@stage
def drop_window(window: Floats, estimate: Floats, stream: Floats) -> None:
    """The inverse of `lift_window`."""
    for n in range(window.size):
        stream[n] = window[n] - estimate[n]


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
        energy, rebuilt, match = energy + power(y[i]), rebuilt + power(own), match + y[i].conjugate() * own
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


@stage
def estimate_softly(
    window: Floats, bins: Indices, shares: Samples, leak: np.float32, tones: Tones, scale: float, out: Floats
) -> None:
    """A symbol's expectation, less the part that only echoes the window, as in expectation propagation.

    Without that correction, the other users would find their own errors confirmed.
    """
    expected, boost = out.view(np.complex64), np.float32(1) / (np.float32(1) - leak)
    for c in range(bins.size):
        if c == 0 or shares[c] != 0:
            add_tone(tones, bins[c], shares[c] * np.float32(scale), c > 0, expected)
    for n in range(window.size):
        out[n] = (out[n] - leak * window[n]) * boost
