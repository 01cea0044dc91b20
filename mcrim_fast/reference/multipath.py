"""Multipath in plain NumPy: each symbol's paths by least squares, and a RAKE of one matched filter for each delay.

A *profile* is (symbols, delays): the paths' gains, half a chip apart, scaled so that each symbol keeps its energy.
"""

import numpy as np

from mcrim_fast.reference import receiver, smoothing
from mcrim_fast.reference.carrier import phasor
from mcrim_fast.reference.modem import Array
from mcrim_fast.reference.receiver import SAMPLES_PER_CHIP, Sync

DELAYS_SAMPLES = range(-15, 16)
_MIN_EIGENVALUE = 0.1  # shapes of the profile that the pulse passes less than this lie outside the band


def _delayed(sync: Sync, samples: int) -> tuple[Sync, Array]:
    """Return the estimate of a path, and the phase that the carrier has gained at its start."""
    return sync._replace(start_samples=sync.start_samples + samples), phasor(sync.cfo_per_sample * samples)


def fingers(stream: Array, sync: Sync, symbols: int, length: int) -> Array:
    """Return (delays, symbols, length) chips."""
    paths = [_delayed(sync, delay) for delay in DELAYS_SAMPLES]
    return np.array([receiver.matched_filter(stream, path, symbols, length) / turn for path, turn in paths])


def rake(stream: Array, sync: Sync, profile: Array, length: int) -> Array:
    return np.asarray(np.einsum("sd,dsn->sn", profile.conj(), fingers(stream, sync, len(profile), length)))


def fit_profile(stream: Array, sync: Sync, sent: Array, foreseen: int) -> Array:
    """Return the profile of these symbols, each from the others alone, and that of so many more."""
    paths = [_delayed(sync, delay) for delay in DELAYS_SAMPLES]
    waves = np.array([receiver.wave_of(sent, path, stream.size) * turn for path, turn in paths]).T
    eigenvalues, vectors = np.linalg.eigh((waves.conj().T @ waves).real / (SAMPLES_PER_CHIP * len(sent)))
    in_band = eigenvalues > _MIN_EIGENVALUE
    shapes = vectors[:, in_band] / np.sqrt(eigenvalues[in_band])
    symbol_samples = SAMPLES_PER_CHIP * sent.shape[1] * sync.clock_ratio
    gains = np.empty((len(sent), shapes.shape[1]), complex)
    variances = np.empty(len(sent))
    for s in range(len(sent)):
        rows = slice(*(int(sync.start_samples + edge * symbol_samples) for edge in (s, s + 1)))
        gains[s], (error_energy,), *_ = np.linalg.lstsq(waves[rows] @ shapes, stream[rows])
        variances[s] = error_energy / (SAMPLES_PER_CHIP * symbol_samples)
    smoothed = np.array([smoothing.smooth_gains(column, variances, foreseen).means for column in gains.T]).T
    return np.asarray(smoothed / np.linalg.norm(smoothed, axis=1, keepdims=True) @ shapes.T)
