"""The slopes at which a block may hold a sweep: ours or another system's. Slopes are in cycles a sample²."""

import math

import numpy as np

from mcrim_fast.dsp.fourier import Fourier, flat
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import slopes
from mcrim_fast.radio.receiver.excision.dechirped import uneven_places
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

_WINDOW_SAMPLES = thresholds.MAX_WINDOW_SAMPLES


def _grid(lags: Indices) -> Doubles:
    """Return (2, slopes): every rising slope that some lag can show, and then the falling ones."""
    lowest = thresholds.MIN_LAG_BINS / lags.max()
    highest = thresholds.MAX_LAG_BINS / lags.min()
    rising = np.exp(np.arange(math.log(lowest), math.log(highest), thresholds.SLOPE_STEP))
    return np.outer([1, -1], rising / _WINDOW_SAMPLES)


def _bands(grid: Doubles, lags: Indices) -> tuple[Indices, Indices]:
    """Return where the slopes show in the lags' spectra, as the `bands` and `terms` of `slopes.score_slopes`."""
    places = grid.reshape(-1, 1) * lags * _WINDOW_SAMPLES
    shows = (np.abs(places) >= thresholds.MIN_LAG_BINS) & (np.abs(places) <= thresholds.MAX_LAG_BINS)
    _, lag_numbers = shows.nonzero()
    bins = np.rint(places[shows]).astype(np.int64)
    # A fast sweep comes in short pieces, which give a broad peak.
    half_widths = (thresholds.LAG_PEAK_WIDTH * np.abs(bins) / lags[lag_numbers]).astype(np.int64)
    half_widths = np.minimum(half_widths, _WINDOW_SAMPLES // 2 - np.abs(bins))
    bins %= _WINDOW_SAMPLES
    rows = np.column_stack([lag_numbers, bins - half_widths, bins + half_widths + 1])
    bands, band_numbers = np.unique(rows, axis=0, return_inverse=True)
    terms = np.full(shows.shape, len(bands))
    terms[shows] = band_numbers.ravel()
    return np.ascontiguousarray(bands), np.ascontiguousarray(np.sort(terms)[:, : shows.sum(axis=1).max()])


class SlopeSearch:
    def __init__(self, block_chips: int, samples_per_chip: int, fourier: Fourier) -> None:
        self._fourier = fourier
        self._lags = np.array(thresholds.SLOPE_LAGS_SAMPLES)
        stretches = block_chips // thresholds.MIN_SLOPE_STRETCH_CHIPS
        stretches = min(max(stretches, 1), thresholds.MAX_SLOPE_STRETCHES)
        places = uneven_places(stretches * thresholds.SLOPE_PROBES).reshape(stretches, -1)
        room_samples = block_chips * samples_per_chip - self._lags.max() - _WINDOW_SAMPLES
        self.probe_starts = (self._lags.max() + places * room_samples).astype(np.int64)  # a row for each stretch
        self._product_starts = np.arange(thresholds.SLOPE_PROBES * self._lags.size) * _WINDOW_SAMPLES
        self.grid = _grid(self._lags)
        self.min_slope = float(self.grid[0, 0])  # what is slower is a line, and left to the narrowband remover
        self._bands, self._terms = _bands(self.grid, self._lags)
        self._guard_steps = round(math.log(thresholds.MIN_SLOPE_RATIO) / thresholds.SLOPE_STEP)

    def scores(self, block: Samples) -> Floats:
        """Return the score of each slope of the `grid`, in that stretch of the block where it is highest."""
        scores = np.zeros(self.grid.shape, np.float32)
        for starts in self.probe_starts:
            products = slopes.lag_products(block, starts, self._lags, _WINDOW_SAMPLES)
            spectra = self._fourier.spectra(products.reshape(-1), self._product_starts, flat(_WINDOW_SAMPLES))
            parts = spectra.reshape(products.shape).view(np.float32)
            slopes.score_slopes(parts, self._bands, self._terms, scores.reshape(-1))
        return scores

    def find(self, block: Samples) -> list[float]:
        """Return a few rough slopes, the clearest first."""
        scores = self.scores(block)
        found: list[float] = []
        while len(found) < thresholds.MAX_SLOPES:
            direction, step = divmod(int(scores.argmax()), scores.shape[1])
            if scores[direction, step] < thresholds.MIN_SLOPE_SCORE:
                break
            found.append(float(self.grid[direction, step]))
            scores[:, max(step - self._guard_steps, 0) : step + self._guard_steps + 1] = 0
        return found
