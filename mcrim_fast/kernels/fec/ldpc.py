"""The LDPC code of docs/frame.md: its field, its graph and its encoder.

A *letter* is an element of GF(2^m). A word has its data letters first, and then one parity letter for each *check*.
A check says that some letters, each times a *weight*, add up to 0. An *edge* joins a check to one of those letters.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel
from mcrim_fast.support.arrays import Indices, Ints


class Graph(NamedTuple):
    polynomial: int  # of the field
    field_size: int
    data_letters: int
    first_edges: Ints  # of each check, and then the number of edges
    letters: Ints  # of each edge. A check's last edge leads to its own parity letter, with a weight of 1
    weights: Ints


@inline
def doubled(letter: int, graph: Graph) -> int:
    """Return the letter times x."""
    shifted = letter << 1
    return shifted ^ graph.polynomial if shifted >= graph.field_size else shifted


@inline
def _times(letter: int, weight: int, graph: Graph) -> int:
    product = 0
    while weight:
        product ^= letter * (weight & 1)
        letter = doubled(letter, graph)
        weight >>= 1
    return product


@inline
def weight_of(edge: int, graph: Graph) -> int:
    return int(np.int64(graph.weights[edge]))  # Numba's int() alone would leave it at 32 bits


@inline
def weighted_sum(word: Indices, first_edge: int, stop_edge: int, graph: Graph) -> int:
    total = 0
    for edge in range(first_edge, stop_edge):
        total ^= _times(word[graph.letters[edge]], weight_of(edge, graph), graph)
    return total


@kernel
def add_parity(word: Indices, graph: Graph) -> None:
    """Fill in the parity letters of a word whose data letters are there."""
    for check in range(graph.first_edges.size - 1):
        own_edge = graph.first_edges[check + 1] - 1
        word[graph.data_letters + check] = weighted_sum(word, graph.first_edges[check], own_edge, graph)
