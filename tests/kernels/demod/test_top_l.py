"""The selection of the L strongest bins in each engine, against the reference's spectrum."""

import numpy as np
import pytest
from helpers import assert_strongest, gaussian
from hypothesis import given
from hypothesis import strategies as st
from modem_cases import BATCH_SHAPE, each_batch_size, each_shape, modem_and_reference, noisy_symbols, shapes

from mcrim_fast import reference
from mcrim_fast.modem import tables
from mcrim_fast.modem.engines import Dechirper


def check_selection(shape, engine, symbols, rng):
    fast, slow = modem_and_reference(shape, engine)
    received = noisy_symbols(rng, fast, symbols)
    detected = fast.detect(received)
    assert_strongest(detected, slow.spectrum(received))
    np.testing.assert_array_equal(fast.demodulate(received), slow.decode(detected), strict=True)


@each_shape
def test_it_matches_the_reference(shape, engine, rng):
    check_selection(shape, engine, 19, rng)


@each_batch_size
@pytest.mark.parametrize("engine", ["auto", "fftw", "vector"])
def test_any_batch_size(symbols, engine, rng):
    check_selection(BATCH_SHAPE, engine, symbols, rng)


@given(shapes(), st.integers(0, 40), st.integers(0, 2**32))
def test_random_shapes(shape, symbols, seed):
    for engine in ("fftw", "vector"):
        check_selection(shape, engine, symbols, np.random.default_rng(seed))


@pytest.mark.usefixtures("without_fftw_library")
@pytest.mark.parametrize("sf", [3, 7, 12])
def test_route_through_the_public_api_of_pyfftw(sf, rng):
    check_selection({"sf": sf, "rates": 4, "tones": 4}, "fftw", 21, rng)


def test_ties_go_to_the_lower_index(engine, rng):
    """Three copies of one chirp rate tie exactly, in every bin."""
    one = tables.zadoff_chu(131, range(1, 2), 128, 131)
    copies = tables.ChirpSet(np.repeat(one.chirps, 3, axis=0), np.repeat(one.shifts, 3, axis=0), 131)
    block = gaussian(rng, 20, 131)
    indices = Dechirper(copies, 3 * 128, engine).strongest(block, 2)
    np.testing.assert_array_equal(indices, reference.Modem(7, 1, 1).detect(block) + np.array([0, 128]))
