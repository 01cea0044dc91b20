"""Running the dechirp kernels on a block of symbols: which engine, and what to do with extreme samples."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from mcrim_fast.jit import fftw, threads
from mcrim_fast.jit.dispatcher import Kernel
from mcrim_fast.jit.simd import LANES
from mcrim_fast.kernels.demod.coarse_pass import CoarseTables
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.dechirp_fftw import dechirp_fftw
from mcrim_fast.kernels.demod.dechirp_fixed import dechirp_fixed
from mcrim_fast.kernels.demod.dechirp_vector import dechirp_vector
from mcrim_fast.kernels.demod.top_l import UNDECIDED
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.modem import fixed_point, tables
from mcrim_fast.support.arrays import AnyArray, Indices, Samples, is_ready, read_only

ENGINES = ("auto", "fftw", "vector")
_NO_CORRELATIONS = np.empty((0, 0, 0), np.complex64)
_NO_INDICES = np.empty((0, 0), np.int64)
_NO_VALUES = np.empty((0, 0), np.complex64)
_NO_ROWS = np.empty(0, np.int64)
# NumPy would look these up from the scalar types in each call, which shows at one symbol a call.
_INT64 = np.dtype(np.int64)
_COMPLEX64 = np.dtype(np.complex64)
_PUBLIC_ROUTE_POINTS = 1 << 18  # transformed in one call of pyFFTW's public API; it bounds that route's memory
_MIN_VECTOR_SYMBOLS = max(2, LANES // 4)  # fewer leave most lanes of the vector engine idle, so FFTW takes them
_PIECE_SAMPLES = 1 << 18  # copied at a time for a second run; it bounds the memory
_MAX_REFINED_BINS = 128  # of a symbol; with more, the dot products cost more than 16 bits save


class NotFiniteError(ValueError):
    """A block of symbols holds a NaN or an infinite sample."""

    def __init__(self, value: complex, row: int, column: int, width: int) -> None:
        super().__init__(value, row, column, width)

    def __str__(self) -> str:
        value, row, column, width = self.args
        return f"samples must be finite; got {value} at sample {row * width + column} of iq"


@contextlib.contextmanager
def counting_from(symbol: int) -> Iterator[None]:
    """Make an error in a block that starts at this symbol give its position in the whole batch."""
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
    """Return the finite rows, each scaled exactly, by a power of two, to a peak near 1."""
    wide_type = np.result_type(rows.real.dtype, np.float64)
    parts = np.stack([rows.real, rows.imag], axis=-1).astype(wide_type)
    peaks = np.abs(parts).max(axis=(1, 2), keepdims=True)
    _, exponents = np.frexp(peaks)
    scaled = np.ascontiguousarray(np.ldexp(parts, -exponents), np.float32)
    return scaled.view(np.complex64)[..., 0]


def in_pieces(block: AnyArray, rows: Indices) -> Iterator[tuple[Indices, AnyArray]]:
    """Yields these rows and a checked copy of them, in even pieces, so that memory stays flat even if they are all."""
    if not rows.size:
        return
    pieces = -(-rows.size * block.shape[1] // _PIECE_SAMPLES)
    for piece in np.array_split(rows, pieces):
        copy = block[piece]
        if not np.isfinite(copy).all():
            require_finite(block)
        yield piece, copy


@functools.cache
def _unchecked_fftw(size: int, engine: str) -> tuple[Callable[..., int], fftw.Plan]:
    """Return the quickest entry to the FFTW engine, and the plan to give it."""
    correlation = tables.for_fftw(tables.lora(4), 1)
    samples = read_only(_NO_VALUES, np.complex64)
    arguments = 0, 0, samples, _NO_CORRELATIONS, correlation, fftw.Plan(0, 0), _NO_INDICES, _NO_VALUES
    return cast(Kernel, dechirp_fftw).unchecked(*arguments), fftw.plan(size, engine == "fftw")


class Dechirper:
    """It dechirps symbols and searches the indices below `searched`. Blocks are (symbols, samples) of any numbers."""

    def __init__(self, chirp_set: tables.ChirpSet, searched: int, engine: str) -> None:
        self._chirp_set = chirp_set
        self._searched = searched
        self._engine = engine
        self._size = tables.transform_size(chirp_set.chirps.shape[1], chirp_set.samples)
        self._suits_16_bits = fixed_point.suits(self._size)
        rates = -(-searched // chirp_set.shifts.shape[1])
        self._points = self._size * (1 + rates)  # transformed for each symbol

    @functools.cached_property
    def _for_fftw(self) -> Correlation:
        return tables.for_fftw(self._chirp_set, self._searched)

    @functools.cached_property
    def _few_symbols(self) -> int:
        """Below so many symbols, the way to the kernel would take longer than its work."""
        return _MIN_VECTOR_SYMBOLS if self.engine_for(1) == "fftw" and fftw.reachable() else 0

    @functools.cached_property
    def _for_vector(self) -> tuple[Correlation, Grid]:
        return tables.for_vector(self._chirp_set, self._searched)

    @functools.cached_property
    def coarse_tables(self) -> tuple[Correlation, Grid, CoarseTables]:
        """The tables of the 16-bit engine."""
        return fixed_point.for_coarse_pass(self._chirp_set, *self._for_vector)

    def uses_coarse_pass(self, symbols: int, count: int) -> bool:
        """Return whether a search for `count` bins in so many symbols starts with the coarse pass in 16 bits."""
        return count <= _MAX_REFINED_BINS and self._suits_16_bits and self.engine_for(symbols) == "vector"

    def engine_for(self, symbols: int) -> str:
        if self._engine != "auto":
            return self._engine
        return "fftw" if symbols < _MIN_VECTOR_SYMBOLS and fftw.reachable() else "vector"

    def _run(self, block: AnyArray, indices: Indices, values: Samples) -> int:
        samples = read_only(block, np.complex64)
        if self.engine_for(len(block)) == "vector":
            correlation, grid = self._for_vector
            cost_ns = self._points / 4 * (1 + indices.shape[1] / 16)
            return threads.run(dechirp_vector, len(block), cost_ns, samples, correlation, grid, indices, values)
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

    def run_in_16_bits(self, kernel: Any, block: AnyArray, listed: int, *arguments: Any) -> Indices:
        """Run a kernel of `dechirp_fixed`, whose last arguments are indices and values. Return the undecided rows."""
        cost_ns = self._points / 6 + listed * (self._size / 16 + listed)
        samples = read_only(block, np.complex64)
        undecided = threads.run(kernel, len(block), cost_ns, samples, *self.coarse_tables, *arguments)
        if not undecided:
            return _NO_ROWS
        indices = arguments[-2]
        return np.flatnonzero(indices[:, 0] == UNDECIDED)

    def _select(self, block: AnyArray, indices: Indices, values: Samples) -> Indices:
        """Find the strongest bins, in 16 bits where those suffice. Return the rows that had to be rescaled."""
        if not self.uses_coarse_pass(*indices.shape):
            return self._select_in_floats(block, indices, values)
        rescaled = _NO_ROWS
        undecided = self.run_in_16_bits(dechirp_fixed, block, indices.shape[1], indices, values)
        for rows, copy in in_pieces(block, undecided):
            retried = indices[rows]
            retried_values = values[rows]
            extreme = self._select_in_floats(copy, retried, retried_values)
            rescaled = np.append(rescaled, rows[extreme])
            indices[rows] = retried
            values[rows] = retried_values
        return rescaled

    def _select_in_floats(self, block: AnyArray, indices: Indices, values: Samples) -> Indices:
        """Find the strongest bins. Return the rows that were too weak or too strong for float32, and were rescaled."""
        if not self._run(block, indices, values):
            return _NO_ROWS
        extreme = np.flatnonzero(indices[:, 0] == UNDECIDED)
        for rows, copy in in_pieces(block, extreme):
            retried = indices[rows]
            retried_values = values[rows]
            self._run(normalised(copy), retried, retried_values)
            silent = retried[:, 0] == UNDECIDED
            retried[silent] = np.arange(indices.shape[1])
            retried_values[silent] = 0
            indices[rows] = retried
            values[rows] = retried_values
        return extreme

    def strongest(self, block: AnyArray, count: int) -> Indices:
        """Return each symbol's strongest bins, ascending."""
        symbols = len(block)
        indices = np.empty((symbols, count), _INT64)
        if symbols < self._few_symbols and is_ready(block, _COMPLEX64):
            entry, plan = _unchecked_fftw(self._size, self._engine)
            if not entry(0, symbols, block, _NO_CORRELATIONS, self._for_fftw, plan, indices, _NO_VALUES):
                return indices
        self._select(block, indices, np.empty((symbols, 0), np.complex64))
        return indices

    def shortlist(self, block: AnyArray, count: int) -> tuple[Indices, Samples, Indices]:
        """Return each symbol's strongest bins, strongest first; their Y; and the rows whose Y were rescaled."""
        indices = np.empty((len(block), count), np.int64)
        values = np.empty((len(block), count), np.complex64)
        rescaled = self._select(block, indices, values)
        return indices, values, rescaled

    def spectrum(self, block: AnyArray, out: Samples) -> None:
        """Fill the (symbols, searched) array `out` with Y."""
        self._run(block, _NO_INDICES, out)
        if np.count_nonzero(np.isfinite(out[:, 0])) == len(out):  # every bin depends on every sample
            return
        require_finite(block)
        raise ValueError(f"the spectrum must fit complex64; got samples as large as {np.abs(block).max():.3g}")
