"""Soft cancellation: subtracting the expectation of a symbol that is not known for certain."""

import numpy as np

from mcrim_fast.jit.options import stage
from mcrim_fast.kernels.mapping.synthesis import Tones, add_tone
from mcrim_fast.support.arrays import Floats, Indices, Samples


@stage
def restore_window(stream: Floats, estimate: Floats, out: Floats) -> float:
    """Copy out a window with its estimate added back; returns its energy. Samples come as pairs of floats."""
    energy = np.float32(0)
    for n in range(out.size):
        out[n] = stream[n] + estimate[n]
    for n in range(out.size):
        energy += out[n] * out[n]
    return energy  # type: ignore[return-value]


@stage
def subtract_estimate(window: Floats, estimate: Floats, stream: Floats) -> None:
    """Write a window back to the stream, less its new estimate. This undoes `restore_window`."""
    for n in range(window.size):
        stream[n] = window[n] - estimate[n]


@stage
def estimate_softly(
    window: Floats, bins: Indices, shares: Samples, leak: np.float32, tones: Tones, scale: float, out: Floats
) -> None:
    """Write a symbol's expectation, less the part that only repeats the window's noise, as in expectation propagation.

    Without that correction, the other users would find their own errors confirmed.
    """
    expected = out.view(np.complex64)
    boost = np.float32(1) / (np.float32(1) - leak)
    for c in range(bins.size):
        if c == 0 or shares[c] != 0:
            add_tone(tones, bins[c], shares[c] * np.float32(scale), c > 0, expected)
    for n in range(window.size):
        out[n] = (out[n] - leak * window[n]) * boost
