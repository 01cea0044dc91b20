"""The core of modems that send one tone from each slot, on layers of LoRa chirps. See `kernels/demod/layers.py`."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.jit import threads
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.demod import layers as kernels
from mcrim_fast.kernels.demod.top_l import UNDECIDED
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.modem import tables
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import Dechirper, in_pieces, normalised, require_finite
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes, Indices, Samples, read_only


class Layer(NamedTuple):
    """Tone k is exp(j2π·(rate·n²/2 + (k + first_bin)·n) / M), and its chip n is sent in place order(M)[n]."""

    rate: int = 1
    first_bin: int = 0
    order: Callable[[int], Indices] = np.arange


def one_of_all(indices: Indices) -> Indices:
    """Return one slot that holds all indices."""
    return indices.reshape(1, -1)


def one_of_each(indices: Indices) -> Indices:
    """Return a slot for each row of indices."""
    return indices


class Slots:
    """Each run of a symbol's bits picks from one row of `table`. The rows ascend, and hold each index once."""

    def __init__(self, table: Indices) -> None:
        self.table = table
        self.count = table.size
        self.tones, self._width = table.shape
        self._within = Combinations(self._width, 1)
        self._firsts = np.arange(0, table.size, self._width)
        self.bits = self.tones * self._within.bits
        self.last = table[:, -1]
        self._entries = np.argsort(table.ravel())
        self._in_order = bool((self._entries == np.arange(table.size)).all())

    def unrank(self, packed: Bytes, symbols: int) -> Indices:
        entries = self._within.unrank(packed, symbols * self.tones).reshape(-1, self.tones) + self._firsts
        return entries if self._in_order else np.sort(self.table.take(entries))

    def rank(self, indices: Indices) -> Bytes:
        entries = indices if self._in_order else np.sort(self._entries[indices])
        places = entries - self._firsts
        wrong = (places < 0) | (places >= self._width)
        if wrong.any():
            got = checks.shown(indices[wrong.any(axis=1)][0].tolist())
            raise ValueError(f"a symbol must have one index in each group of {self._width}; got {got}")
        return self._within.rank(places.reshape(-1, 1))


class LayeredCore(Core):
    """Each layer has a row of 2**sf indices for each of `points`; with more than one point, the phase must be known.

    slots: from all indices, as (rows, 2**sf), to a row of candidates for each tone.
    """

    mapping: Slots

    def __init__(
        self,
        sf: int,
        layers: Sequence[Layer],
        slots: Callable[[Indices], Indices] = one_of_all,
        points: ArrayLike = (1,),
    ) -> None:
        self._sf = sf
        self._layers = layers
        self._points = np.array(points, np.complex64)
        chips = 1 << sf
        rows = len(layers) * self._points.size
        table = slots(np.arange(rows * chips).reshape(rows, chips))
        mapping = Slots(np.ascontiguousarray(table))
        super().__init__(mapping, functools.partial(tables.lora, sf), chips, chips)

    @property
    def takes_strongest(self) -> bool:
        return False

    @property
    def is_orthogonal(self) -> bool:
        return self.mapping.count == self.samples

    @functools.cached_property
    def dechirper(self) -> Dechirper:
        """It dechirps one layer, once that layer's mask and order are undone."""
        return Dechirper(self.chirp_set, self.samples, "auto")

    @functools.cached_property
    def _tables(self) -> tuple[kernels.Layers, kernels.Search, Grid]:
        chips = self.samples
        n = np.arange(self.samples)
        half_turns = np.array([(rate * n + 2 * first_bin) * n % (2 * chips) for rate, first_bin, _ in self._layers])
        chirps = np.exp(1j * np.pi * half_turns / chips)
        masks = (chirps * self.chirp_set.chirps.conj()).astype(np.complex64)
        orders = np.array([layer.order(chips) for layer in self._layers], np.int32)

        grid, frequencies = tables.whole_transform(tables.transform_size(chips, chips))
        places = np.argsort(frequencies)[:: frequencies.size // chips]
        places += places // grid.whole_columns  # each row of the grid is one point longer
        candidates = self.mapping.table.ravel()
        rows = candidates >> self._sf
        slots = np.arange(candidates.size) // self.mapping.table.shape[1]
        # A run of candidates ends where the row or the slot changes.
        firsts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(slots, prepend=-1))
        stops = np.append(firsts[1:], candidates.size)
        run_layers, run_points = np.divmod(rows[firsts], self._points.size)
        runs = np.column_stack([run_layers, run_points, slots[firsts], firsts, stops])
        search = kernels.Search(
            weights=chirps.conj().astype(np.complex64),
            candidates=candidates,
            places=places[candidates % chips].astype(np.int32),
            runs=runs[np.argsort(run_layers, kind="stable")].astype(np.int32),
            coherent=self._points.size > 1,
        )
        layers = kernels.Layers(masks, orders, self._points, reordered=bool((orders != n).any()))
        return pinned(layers), pinned(search), grid

    def synthesize(self, indices: Indices, out: Samples) -> None:
        tones = self.mapping.tones
        layers = self._tables[0]
        amplitude = (self.period * tones) ** -0.5
        cost_ns = self.samples * tones / 2
        indices = read_only(indices, np.int64)
        threads.run(kernels.synthesize, len(out), cost_ns, indices, self.tones, layers, amplitude, out)

    def spectrum(self, block: AnyArray, out: Samples) -> None:
        require_finite(block)
        layers = self._tables[0]
        y = np.empty(block.shape, np.complex64)
        rows = out.reshape(len(block), len(self._layers), self._points.size, -1)
        for number, (mask, order) in enumerate(zip(layers.masks, layers.orders, strict=True)):
            self.dechirper.spectrum(block[:, order] * mask.conj(), y)
            np.multiply(y[:, None], self._points.conj()[:, None], out=rows[:, number])

    def _run(self, block: AnyArray, indices: Indices) -> int:
        cost_ns = (len(self._layers) * self.samples + self.mapping.count / 4) * 0.8
        return threads.run(kernels.detect, len(block), cost_ns, read_only(block, np.complex64), *self._tables, indices)

    def detect(self, block: AnyArray) -> Indices:
        indices = np.empty((len(block), self.mapping.tones), np.int64)
        if self._run(block, indices):
            for rows, copy in in_pieces(block, np.flatnonzero(indices[:, 0] == UNDECIDED)):
                retried = indices[rows]
                self._run(normalised(copy), retried)
                silent = retried[:, 0] == UNDECIDED
                retried[silent] = self.mapping.table[:, 0]
                indices[rows] = retried
        return indices
