"""Running the dechirp kernels on a block of symbols: which engine, and what to do with extreme samples."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcrim_fast.jit import fftw, threads
from mcrim_fast.jit.simd import LANES
from mcrim_fast.kernels.demod.coarse_pass import Screen
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.dechirp_fftw import dechirp_fftw
from mcrim_fast.kernels.demod.dechirp_fixed import dechirp_fixed
from mcrim_fast.kernels.demod.dechirp_vector import dechirp_vector
from mcrim_fast.kernels.demod.top_l import UNDECIDED
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.modem import fixed_point, tables
from mcrim_fast.support.arrays import AnyArray, Indices, Samples, read_only

ENGINES = ("auto", "fftw", "vector")
_NO_CORRELATIONS = np.empty((0, 0, 0), np.complex64)
_NO_INDICES = np.empty((0, 0), np.int64)
_NO_ROWS = np.empty(0, np.int64)
_PUBLIC_ROUTE_POINTS = 1 << 18
_FEWEST_IN_LANES = max(2, LANES // 4)
_PIECE_SAMPLES = 1 << 18
_MAX_SETTLED = 128  # bins of a symbol; with more, the dot products cost more than 16 bits save


class NotFiniteError(ValueError):
    """A NaN or infinite sample in a block of symbols."""

    def __init__(self, value: complex, row: int, column: int, width: int) -> None:
        super().__init__(value, row, column, width)

    def __str__(self) -> str:
        value, row, column, width = self.args
        return f"samples must be finite; got {value} at sample {row * width + column} of iq"


@contextlib.contextmanager
def counting_from(symbol: int) -> Iterator[None]:
    """For work on a block that starts at this symbol: an error gives its position in the whole batch."""
    try:
        yield
    except NotFiniteError as error:
        value, row, column, width = error.args
        raise NotFiniteError(value, symbol + row, column, width) from None


def require_finite(block: AnyArray, first_row: int = 0) -> None:
    finite = np.isfinite(block)
    if not finite.all():
        row, column = map(int, np.argwhere(~finite)[0])
        raise NotFiniteError(complex(block[row, column]), first_row + row, column, block.shape[1])


def normalised(rows: AnyArray) -> Samples:
    """Finite rows, each scaled exactly, by a power of two, to a peak near 1."""
    parts = np.stack([rows.real, rows.imag], axis=-1).astype(np.result_type(rows.real.dtype, np.float64))
    _, exponents = np.frexp(np.abs(parts).max(axis=(1, 2), keepdims=True))
    return np.ascontiguousarray(np.ldexp(parts, -exponents), np.float32).view(np.complex64)[..., 0]


def in_pieces(block: AnyArray, rows: Indices) -> Iterator[tuple[Indices, AnyArray]]:
    """These rows and a checked copy of them, in even pieces, so that memory stays flat even if they are all."""
    for piece in np.array_split(rows, -(-rows.size * block.shape[1] // _PIECE_SAMPLES)) if rows.size else ():
        if not np.isfinite(copy := block[piece]).all():
            require_finite(block)
        yield piece, copy


class Dechirper:
    """Searches the indices below `searched`. Blocks are (symbols, samples) of any numeric type.

    rough: `strongest` need not settle the bins that 16 bits cannot tell apart.
    """

    def __init__(self, chirp_set: tables.ChirpSet, searched: int, engine: str, rough: bool = False) -> None:
        self._chirp_set = chirp_set
        self._searched = searched
        self._engine = engine
        self._rough = rough
        self._size = tables.transform_size(chirp_set.chirps.shape[1], chirp_set.samples)
        self._suits_16_bits = fixed_point.suits(self._size)
        self._points = self._size * (1 + -(-searched // chirp_set.shifts.shape[1]))

    @functools.cached_property
    def _for_fftw(self) -> Correlation:
        return tables.for_fftw(self._chirp_set, self._searched)

    @functools.cached_property
    def _for_vector(self) -> tuple[Correlation, Grid]:
        return tables.for_vector(self._chirp_set, self._searched)

    @functools.cached_property
    def _for_screen(self) -> tuple[Correlation, Grid, Screen]:
        correlation, grid, screen = fixed_point.for_screen(self._chirp_set, *self._for_vector)
        return correlation, grid, screen._replace(margin=np.float32(0)) if self._rough else screen

    def screens(self, symbols: int, count: int) -> bool:
        """Whether a search for this many bins runs in 16 bits."""
        return count <= _MAX_SETTLED and self._suits_16_bits and self.engine_for(symbols) == "vector"

    def engine_for(self, symbols: int) -> str:
        if self._engine != "auto":
            return self._engine
        return "fftw" if symbols < _FEWEST_IN_LANES and fftw.reachable() else "vector"

    def _run(self, block: AnyArray, indices: Indices, values: Samples) -> int:
        samples = read_only(block, np.complex64)
        if self.engine_for(len(block)) == "vector":
            return threads.run(
                dechirp_vector,
                len(block),
                self._points / 4 * (1 + indices.shape[1] / 16),
                samples,
                *self._for_vector,
                indices,
                values,
            )
        plan = fftw.plan(self._size, self._engine == "fftw")
        correlation = self._for_fftw
        if plan.execute:
            return threads.run(
                dechirp_fftw, len(block), self._points, samples, _NO_CORRELATIONS, correlation, plan, indices, values
            )
        undecided = 0
        step = max(1, _PUBLIC_ROUTE_POINTS // self._points)
        for start in range(0, len(block), step):
            part = slice(start, start + step)
            with np.errstate(all="ignore"):
                products = fftw.transform_rows(samples[part], self._size)[:, None] * correlation.filters
            ready = fftw.transform_rows(products, self._size)
            undecided += dechirp_fftw(
                0, len(ready), samples[part], ready, correlation, plan, indices[part], values[part]
            )
        return undecided

    def screen(self, kernel: Any, block: AnyArray, listed: int, *arguments: Any) -> Indices:
        """Run a kernel of `dechirp_fixed`, whose last arguments are indices and values; returns the rows left open."""
        cost = self._points / 6 + listed * (self._size / 16 + listed)
        left = threads.run(kernel, len(block), cost, read_only(block, np.complex64), *self._for_screen, *arguments)
        return np.flatnonzero(arguments[-2][:, 0] == UNDECIDED) if left else _NO_ROWS

    def _select(self, block: AnyArray, indices: Indices, values: Samples) -> Indices:
        """As `_select_in_floats`, which gets only the symbols that 16 bits leave undecided."""
        if not self.screens(*indices.shape):
            return self._select_in_floats(block, indices, values)
        rescaled = _NO_ROWS
        for rows, copy in in_pieces(block, self.screen(dechirp_fixed, block, indices.shape[1], indices, values)):
            again = indices[rows]
            again_values = values[rows]
            rescaled = np.append(rescaled, rows[self._select_in_floats(copy, again, again_values)])
            indices[rows] = again
            values[rows] = again_values
        return rescaled

    def _select_in_floats(self, block: AnyArray, indices: Indices, values: Samples) -> Indices:
        """Returns the rows that were too faint or too loud for float32, and had to be rescaled."""
        if not self._run(block, indices, values):
            return _NO_ROWS
        extreme = np.flatnonzero(indices[:, 0] == UNDECIDED)
        for rows, copy in in_pieces(block, extreme):
            again = indices[rows]
            again_values = values[rows]
            self._run(normalised(copy), again, again_values)
            silent = again[:, 0] == UNDECIDED
            again[silent] = np.arange(indices.shape[1])
            again_values[silent] = 0
            indices[rows] = again
            values[rows] = again_values
        return extreme

    def strongest(self, block: AnyArray, count: int) -> Indices:
        """Each symbol's strongest bins, ascending."""
        indices = np.empty((len(block), count), np.int64)
        self._select(block, indices, np.empty((len(block), 0), np.complex64))
        return indices

    def shortlist(self, block: AnyArray, count: int) -> tuple[Indices, Samples, Indices]:
        """Each symbol's strongest bins, strongest first; their Y; and the rows whose Y are on a scale of their own."""
        indices = np.empty((len(block), count), np.int64)
        values = np.empty((len(block), count), np.complex64)
        return indices, values, self._select(block, indices, values)

    def spectrum(self, block: AnyArray, out: Samples) -> None:
        """Fill the (symbols, searched) array `out` with Y."""
        self._run(block, _NO_INDICES, out)
        if np.count_nonzero(np.isfinite(out[:, 0])) == len(out):  # every bin depends on every sample
            return
        require_finite(block)
        raise ValueError(f"the spectrum must fit complex64; got samples as large as {np.abs(block).max():.3g}")
