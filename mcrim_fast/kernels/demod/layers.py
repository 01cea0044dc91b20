"""Chirps of 2**sf chips in *layers*, each a LoRa symbol with its chips rotated and put in another order.

Such a tone is no cyclic shift of one chirp, so each layer is undone and takes one transform of the vector engine.
A symbol has one tone from each *slot*: a list of candidates, in which the best is found.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.codelets import POINT
from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, larger, load, minus_one_if_above, splat, store
from mcrim_fast.kernels import vectors
from mcrim_fast.kernels.demod import transform
from mcrim_fast.kernels.demod.coarse_pass import MAX_ENERGY, MIN_ENERGY
from mcrim_fast.kernels.demod.top_l import UNDECIDED
from mcrim_fast.kernels.demod.transform import Grid, get, put, times
from mcrim_fast.kernels.mapping import synthesis
from mcrim_fast.support.arrays import Floats, Indices, Ints, Samples

_LOWEST_SCORE = np.float32(-3e38)  # near the end of float32's range, so that any candidate beats it

# The columns of `Search.runs`.
_LAYER = 0
_POINT = 1
_SLOT = 2
_FIRST = 3
_STOP = 4


class Layers(NamedTuple):
    """Index (layer·points + point)·chips + k is LoRa's tone k times the mask and the point, with chip n at order[n]."""

    masks: Samples  # (layers, chips)
    orders: Ints  # (layers, chips)
    points: Samples
    reordered: bool


class Search(NamedTuple):
    weights: Samples  # (layers, chips): these dechirp a layer
    candidates: Indices  # the indices of all slots, end to end
    places: Ints  # of each candidate's bin, in the transform's output
    runs: Ints  # (runs, 5), by layer: layer, point, slot, first candidate, stop
    coherent: bool  # the score is Re Y, and else |Y|²


class _Buffers(NamedTuple):
    chips: Floats
    dechirped: Floats
    spectrum: Floats
    scores: Floats  # for each slot and lane, the best so far
    winners: Ints
    energies: Floats


@stage
def _synthesize(
    indices: Indices, lora: synthesis.Tones, layers: Layers, amplitude: np.float32, tone: Samples, out: Samples
) -> None:
    for s in range(len(indices)):
        symbol = out[s]
        for n in range(tone.size):
            symbol[n] = 0
        for index in indices[s]:
            layer, point = divmod(index // tone.size, layers.points.size)
            synthesis.add_tone(lora, index & (tone.size - 1), layers.points[point] * amplitude, False, tone)
            vectors.multiply(tone, layers.masks[layer], tone)
            if layers.reordered:
                for n in range(tone.size):
                    symbol[np.uintp(layers.orders[layer, n])] += tone[n]
            else:
                vectors.add_scaled(tone, 0, np.complex64(1), True, symbol)


@kernel
def synthesize(
    first: int, stop: int, indices: Indices, lora: synthesis.Tones, layers: Layers, amplitude: float, out: Samples
) -> int:
    tone = np.empty(out.shape[1], np.complex64)
    _synthesize(indices[first:stop], lora, layers, np.float32(amplitude), tone, out[first:stop])
    return 0


@inline
def _power(point: Any) -> Any:
    return point[0] * point[0] + point[1] * point[1]


@stage
def _scan(run: Ints, point: np.complex64, search: Search, work: _Buffers) -> None:
    """Update a slot's best candidate from one run. Candidates come in rising order, so a new winner is the larger."""
    best = load(work.scores, run[_SLOT] * LANES)
    winner = load(work.winners, run[_SLOT] * LANES)
    for candidate in range(run[_FIRST], run[_STOP]):
        y = get(work.spectrum, search.places[np.uintp(candidate)])
        score = (y[0] * point.real + y[1] * point.imag) if search.coherent else _power(y)
        improved = minus_one_if_above(score, best) & splat(np.int32(candidate))  # else 0
        winner = larger(winner, improved)
        best = larger(score, best)
    store(work.scores, run[_SLOT] * LANES, best)
    store(work.winners, run[_SLOT] * LANES, winner)


@stage
def _search(batch: Samples, layers: Layers, search: Search, grid: Grid, work: _Buffers) -> None:
    chips = batch.shape[1]
    current_layer = -1
    transform.transpose_rows((batch, 1, len(batch) - 1), chips, work.chips)
    even = odd = splat(np.float32(0))
    for n in range(0, chips, 2):
        even = even + _power(get(work.chips, n))
        odd = odd + _power(get(work.chips, n + 1))
    store(work.energies, 0, even + odd)
    for at in range(0, work.scores.size, LANES):
        store(work.scores, at, splat(_LOWEST_SCORE))
        store(work.winners, at, splat(np.int32(0)))
    for number in range(len(search.runs)):
        run = search.runs[number]
        if run[_LAYER] != current_layer:
            current_layer = run[_LAYER]
            order = layers.orders[current_layer]
            weights = search.weights[current_layer]
            for n in range(chips):
                real, imaginary = times(get(work.chips, order[n]), weights[n])
                put(work.dechirped, n, real, imaginary)
            transform.forward(work.dechirped, grid, work.spectrum)
        _scan(run, layers.points[run[_POINT]], search, work)


@stage
def _detect(samples: Samples, layers: Layers, search: Search, grid: Grid, work: _Buffers, indices: Indices) -> int:
    undecided = 0
    for s in range(len(samples)):
        lane = s & (LANES - 1)
        out = indices[s]
        if lane == 0:
            _search(samples[s : s + LANES], layers, search, grid, work)
        for slot in range(out.size):
            index = search.candidates[np.uintp(work.winners[slot * LANES + lane])]
            place = slot
            while place and out[place - 1] > index:
                out[place] = out[place - 1]
                place -= 1
            out[place] = index
        if not MIN_ENERGY <= work.energies[lane] <= MAX_ENERGY:
            out[0] = UNDECIDED
            undecided += 1
    return undecided


@kernel
def detect(
    first: int, stop: int, samples: Samples, layers: Layers, search: Search, grid: Grid, indices: Indices
) -> int:
    """Write each slot's best candidate, ascending. Return how many symbols it left UNDECIDED."""
    size = (grid.head_slots + grid.passes[0, 0]) * POINT
    lanes = indices.shape[1] * LANES
    work = _Buffers(
        chips=np.empty(size, np.float32),
        dechirped=np.empty(size, np.float32),
        spectrum=np.empty(size, np.float32),
        scores=np.empty(lanes, np.float32),
        winners=np.empty(lanes, np.int32),
        energies=np.empty(LANES, np.float32),
    )
    for n in range(samples.shape[1], grid.head_slots):  # the shortest symbols are padded
        put(work.dechirped, n, splat(np.float32(0)), splat(np.float32(0)))
    return _detect(samples[first:stop], layers, search, grid, work, indices[first:stop])
