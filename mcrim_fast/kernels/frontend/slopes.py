"""Finding the slopes of sweeps, by delaying and multiplying. `radio/receiver/excision/slopes.py` calls this.

For a sweep of slope a, the *lag product* x[n]·conj(x[n - lag]) is a tone at a·lag, whatever the sweep's frequency.
"""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.support.arrays import Floats, Indices, Samples

_TINY = np.float32(1e-30)


@stage
def _multiply_by_conjugate(late: Floats, early: Floats, scale: np.float32, out: Floats) -> None:
    for n in range(out.size // 2):
        real = late[2 * n] * scale
        imaginary = late[2 * n + 1] * scale
        out[2 * n] = real * early[2 * n] + imaginary * early[2 * n + 1]
        out[2 * n + 1] = imaginary * early[2 * n] - real * early[2 * n + 1]


@stage
def _energy(parts: Floats) -> np.float32:
    energy = _TINY
    for n in range(parts.size):
        energy += parts[n] * parts[n]
    return energy


@kernel
def lag_products(samples: Samples, starts: Indices, lags: Indices, size: int) -> Samples:
    """Return (starts, lags, size): the lag products of each window, scaled so that its level does not matter."""
    parts = samples.view(np.float32)
    out = np.empty((starts.size, lags.size, size), np.complex64)
    for row in range(starts.size):
        late = parts[2 * starts[row] :][: 2 * size]
        late_energy = _energy(late)
        for column in range(lags.size):
            early = parts[2 * (starts[row] - lags[column]) :][: 2 * size]
            scale = np.float32(1) / (late_energy + _energy(early))
            _multiply_by_conjugate(late, early, scale, out[row, column].view(np.float32))
    return out


@stage
def _mean_powers(spectra: Floats, powers: Floats) -> None:
    """Give each lag's power spectrum, summed over the probes and raised by a floor."""
    lags, size = powers.shape
    total = np.float32(0)
    for lag in range(lags):
        row = powers[lag]
        for k in range(size):
            row[k] = 0
        for probe in range(len(spectra)):
            spectrum = spectra[probe, lag]
            for k in range(size):
                row[k] += spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1]
        for k in range(size):
            total += row[k]
    floor = np.float32(thresholds.LAG_FLOOR_SHARE * total / powers.size) + _TINY
    for lag in range(lags):
        row = powers[lag]
        for k in range(size):
            row[k] += floor


@stage
def _harmonic_mean(powers: Floats, out: Floats) -> None:
    for k in range(out.size):
        out[k] = 0
    for lag in range(len(powers)):
        row = powers[lag]
        for k in range(out.size):
            out[k] += np.float32(1) / row[k]
    for k in range(out.size):
        out[k] = np.float32(len(powers)) / out[k]


@stage
def _accumulate(values: Floats, sums: Floats) -> None:
    total = np.float32(0)
    for k in range(values.size):
        sums[k] = total
        total += values[k]
    sums[values.size] = total


@kernel
def score_slopes(spectra: Floats, bands: Indices, terms: Indices, scores: Floats) -> None:
    """Raise each slope's score to the product of its bands' *contrasts*, if that is higher.

    A contrast is one lag's power in a band of bins, over the harmonic mean of all lags' powers there: that mean is what
    does not move with the lag. `spectra` are (probes, lags, bins) in pairs of floats. `bands` are rows of lag, first
    bin and stop. `terms` are (slopes, a few) rows of the bands, where one past the last stands for no band.
    """
    lags = spectra.shape[1]
    size = spectra.shape[2] // 2
    powers = np.empty((lags + 1, size), np.float32)  # the last row takes the mean
    sums = np.empty((lags + 1, size + 1), np.float32)
    _mean_powers(spectra, powers[:lags])
    _harmonic_mean(powers[:lags], powers[lags])
    for row in range(lags + 1):
        _accumulate(powers[row], sums[row])
    contrasts = np.empty(len(bands) + 1, np.float32)
    contrasts[len(bands)] = 1
    for band in range(len(bands)):
        lag, first, stop = np.uintp(bands[band, 0]), np.uintp(bands[band, 1]), np.uintp(bands[band, 2])
        contrasts[band] = (sums[lag, stop] - sums[lag, first]) / (sums[lags, stop] - sums[lags, first])
    for slope in range(scores.size):
        score = np.float32(1)
        for term in range(terms.shape[1]):
            score *= contrasts[np.uintp(terms[slope, term])]
        scores[slope] = max(scores[slope], score)
