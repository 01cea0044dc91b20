"""Index sets to samples, against the reference."""

import math

import numpy as np
from helpers import SAMPLE_TOLERANCE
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


def check_synthesis(shape, symbols, rng):
    fast, slow = modem_and_reference(shape)
    assert fast.samples_per_symbol == slow.samples_per_symbol
    bits = bits_with_extremes(rng, fast, symbols)
    iq = fast.modulate(bits)
    assert iq.dtype == np.complex64
    descending = fast.encode(bits)[:, ::-1]
    np.testing.assert_array_equal(iq, fast.synthesize(descending))
    tolerance = SAMPLE_TOLERANCE * math.sqrt(fast.tones / fast.length)
    np.testing.assert_allclose(iq, slow.modulate(bits), rtol=0, atol=tolerance)


@each_shape
def test_it_matches_the_reference(shape, rng):
    check_synthesis(shape, 19, rng)


@each_batch_size
def test_any_batch_size(symbols, rng):
    check_synthesis(BATCH_SHAPE, symbols, rng)


@given(shapes(), st.integers(0, 40), st.integers(0, 2**32))
def test_random_shapes(shape, symbols, seed):
    check_synthesis(shape, symbols, np.random.default_rng(seed))
