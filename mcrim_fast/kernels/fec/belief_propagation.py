"""Belief propagation on the LDPC code, one check after another.

A letter's *belief* is a row with the probability of each of its values. A check's *message* to a letter says what the
check's other letters make of it: the convolution, under XOR, of their weighted beliefs. The Walsh-Hadamard transform
turns that convolution into a product. Rows are at least MIN_ROW wide, with zeros past the field's size.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, hadamard_lanes, larger, largest, load, splat, store
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.fec.ldpc import Graph, doubled, weight_of, weighted_sum
from mcrim_fast.kernels.vectors import sum_of_lanes
from mcrim_fast.support.arrays import Floats, Indices, Ints

MIN_ROW = 16  # one vector, on every CPU
_MIN_MESSAGE = np.float32(1e-7)  # a probability; float32's rounding in the transform hides any that is lower
_MIN_PRODUCT = np.float32(1e-15)  # added to products of many spectra, since denormal numbers are slow


class _Work(NamedTuple):
    messages: Floats  # a row for each edge
    products: Ints  # for each edge of one check, each value times the edge's weight
    spectra: Floats  # for each edge of one check, the transform of its letter's weighted belief
    later: Floats  # and the product of the spectra after it
    earlier: Floats  # one row: the product of the spectra before the present edge
    row: Floats


@stage
def hadamard(row: Floats) -> None:
    """Replace a row, whose size is a power of two, by its Walsh-Hadamard transform."""
    for at in range(0, row.size, LANES):
        store(row, at, hadamard_lanes(load(row, at)))
    stride = LANES
    while 4 * stride <= row.size:  # two levels at a time, which halves the loads and stores
        for block in range(0, row.size, 4 * stride):
            for at in range(block, block + stride, LANES):
                a, b = load(row, at), load(row, at + stride)
                c, d = load(row, at + 2 * stride), load(row, at + 3 * stride)
                store(row, at, (a + b) + (c + d))
                store(row, at + stride, (a - b) + (c - d))
                store(row, at + 2 * stride, (a + b) - (c + d))
                store(row, at + 3 * stride, (a - b) - (c - d))
        stride *= 4
    for at in range(0, row.size - stride, LANES):  # the last level, if their number is odd
        a, b = load(row, at), load(row, at + stride)
        store(row, at, a + b)
        store(row, at + stride, a - b)


@inline
def _fill(row: Floats, value: float) -> None:
    for at in range(0, row.size, LANES):
        store(row, at, splat(np.float32(value)))


@inline
def _multiply(first: Floats, second: Floats, out: Floats) -> None:
    for at in range(0, out.size, LANES):
        store(out, at, load(first, at) * load(second, at) + _MIN_PRODUCT)


@inline
def _scale(row: Floats, factor: np.float32) -> None:
    for at in range(0, row.size, LANES):
        store(row, at, load(row, at) * factor)


@stage
def _tabulate_products(weight: int, graph: Graph, products: Ints) -> None:
    """Multiplying is linear over the bits, so each further bit doubles the table. Values past the field stay put."""
    products[0] = 0
    known = 1
    while known < products.size:
        top_product = np.int32(weight if known < graph.field_size else known)
        if known < LANES:
            for value in range(known):
                products[known + value] = products[value] ^ top_product
        else:
            for at in range(0, known, LANES):
                store(products, known + at, load(products, at) ^ top_product)
        weight = doubled(weight, graph)
        known *= 2


@stage
def _send_to_check(belief: Floats, message: Floats, products: Ints, spectrum: Floats) -> None:
    """Take the check's last message out of a belief, and give the check the transform of what remains."""
    total = splat(np.float32(0))
    for at in range(0, belief.size, LANES):
        remains = load(belief, at) / load(message, at)
        store(belief, at, remains)
        total = total + remains
    _scale(belief, np.float32(1) / sum_of_lanes(total))
    for value in range(belief.size):
        spectrum[np.uint32(products[value])] = belief[value]
    hadamard(spectrum)


@stage
def _send_to_letter(spectrum: Floats, products: Ints, message: Floats, belief: Floats) -> None:
    """Turn the product of the other letters' spectra into a new message, and put that into the belief."""
    hadamard(spectrum)
    for value in range(message.size):
        message[value] = spectrum[np.uint32(products[value])]
    floor = splat(_MIN_MESSAGE * np.float32(message.size))  # the transform has multiplied all by the size
    for at in range(0, message.size, LANES):
        floored = larger(load(message, at), floor)
        store(message, at, floored)
        store(belief, at, load(belief, at) * floored)


@stage
def _update_check(check: int, beliefs: Floats, graph: Graph, work: _Work) -> None:
    first = graph.first_edges[check]
    degree = graph.first_edges[check + 1] - first
    for i in range(degree):
        _tabulate_products(weight_of(first + i, graph), graph, work.products[i])
        _send_to_check(beliefs[graph.letters[first + i]], work.messages[first + i], work.products[i], work.spectra[i])
    _fill(work.later[degree - 1], 1.0)
    for i in range(degree - 1, 0, -1):
        _multiply(work.later[i], work.spectra[i], work.later[i - 1])
    _fill(work.earlier, 1.0)
    for i in range(degree):
        _multiply(work.earlier, work.later[i], work.row)
        _multiply(work.earlier, work.spectra[i], work.earlier)
        _send_to_letter(work.row, work.products[i], work.messages[first + i], beliefs[graph.letters[first + i]])


@inline
def normalise(belief: Floats) -> None:
    total = splat(np.float32(0))
    for at in range(0, belief.size, LANES):
        total = total + load(belief, at)
    _scale(belief, np.float32(1) / sum_of_lanes(total))


@inline
def likeliest_value(belief: Floats) -> int:
    highest = splat(np.float32(0))
    for at in range(0, belief.size, LANES):
        highest = larger(highest, load(belief, at))
    peak = largest(highest)
    start = 0
    while start + LANES < belief.size and largest(load(belief, start)) < peak:
        start += LANES
    value = start
    while value + 1 < start + LANES and belief[value] < peak:
        value += 1
    return value


@stage
def _decide(beliefs: Floats, word: Indices) -> float:
    """Make each belief add up to 1, and take its likeliest value. Return the share of letters expected to be wrong."""
    doubt = 0.0
    for letter in range(word.size):
        belief = beliefs[letter]
        normalise(belief)
        word[letter] = likeliest_value(belief)
        doubt += 1 - belief[word[letter]]
    return doubt / word.size


@stage
def _is_codeword(word: Indices, graph: Graph) -> bool:
    for check in range(graph.first_edges.size - 1):
        if weighted_sum(word, graph.first_edges[check], graph.first_edges[check + 1], graph):
            return False
    return True


@stage
def _sweep_until_stalled(
    beliefs: Floats, graph: Graph, doubt: float, max_sweeps: int, work: _Work, word: Indices
) -> bool:
    for edge in range(len(work.messages)):
        _fill(work.messages[edge], 1.0)
    checks = graph.first_edges.size - 1
    for sweep in range(max_sweeps):
        for step in range(checks):
            _update_check(checks - 1 - step if sweep % 2 else step, beliefs, graph, work)
        last_doubt = doubt
        doubt = _decide(beliefs, word)
        if _is_codeword(word, graph):
            return True
        if doubt > thresholds.MIN_HOPELESS_DOUBT and doubt > last_doubt - thresholds.MIN_SWEEP_GAIN:
            return False
    return False


@kernel
def decode(beliefs: Floats, graph: Graph, max_sweeps: int, word: Indices) -> bool:
    """Turn the letters' likelihoods into their beliefs. Return whether their likeliest `word` passes all checks.

    It stops as soon as that holds, which may be before any sweep over the checks; or once a hopeless word has stalled.
    """
    doubt = _decide(beliefs, word)
    if _is_codeword(word, graph):
        return True
    width = beliefs.shape[1]
    max_degree = 0
    for check in range(graph.first_edges.size - 1):
        max_degree = max(max_degree, graph.first_edges[check + 1] - graph.first_edges[check])
    work = _Work(
        messages=np.empty((graph.letters.size, width), np.float32),
        products=np.empty((max_degree, width), np.int32),
        spectra=np.empty((max_degree, width), np.float32),
        later=np.empty((max_degree, width), np.float32),
        earlier=np.empty(width, np.float32),
        row=np.empty(width, np.float32),
    )
    return _sweep_until_stalled(beliefs, graph, doubt, max_sweeps, work, word)
