"""Bits to index sets and back, against the reference."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from modem_cases import (
    BATCH_SHAPE,
    bits_with_extremes,
    each_batch_size,
    each_shape,
    modem_and_reference,
    shapes,
)

from mcrim_fast import Modem, reference


def check_unranking(shape, symbols, rng):
    fast, slow = modem_and_reference(shape)
    assert fast.bits_per_symbol == slow.bits_per_symbol
    bits = bits_with_extremes(rng, fast, symbols)
    indices = fast.encode(bits)
    np.testing.assert_array_equal(indices, slow.encode(bits), strict=True)
    np.testing.assert_array_equal(fast.decode(indices), bits, strict=True)


@each_shape
def test_it_matches_the_reference(shape, rng):
    check_unranking(shape, 19, rng)


@each_batch_size
def test_any_batch_size(symbols, rng):
    check_unranking(BATCH_SHAPE, symbols, rng)


@given(shapes(), st.integers(0, 40), st.integers(0, 2**32))
def test_random_shapes(shape, symbols, seed):
    check_unranking(shape, symbols, np.random.default_rng(seed))


@pytest.mark.parametrize(("sf", "rates", "tones"), [(7, 4, 2), (7, 8, 8), (12, 12, 8), (12, 16, 16), (4, 4, 60)])
def test_ranks_at_binomial_edges_and_sets_never_sent(sf, rates, tones, rng):
    fast, slow = Modem(sf, rates, tones), reference.Modem(sf, rates, tones)
    count = rates << sf
    width = fast.bits_per_symbol
    edges = [math.comb(int(c), tones) + step for c in rng.integers(tones, count, 40) for step in (-1, 0, 1)]
    edges += [2**shift + step for shift in range(0, width, 32) for step in (-1, 0)]
    bits = [int(bit) for rank in edges if rank < 2**width for bit in f"{rank:0{width}b}"]
    np.testing.assert_array_equal(fast.encode(bits), slow.encode(bits))
    sets = [range(count - tones, count), *(rng.choice(count, tones, replace=False) for _ in range(50))]
    np.testing.assert_array_equal(fast.decode(sets), slow.decode(sets))
