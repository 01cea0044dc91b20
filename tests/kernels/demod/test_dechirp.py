"""The dechirped spectrum of each engine against the reference, and on extreme samples."""

import numpy as np
import pytest
from helpers import SPECTRUM_TOLERANCE, gaussian, random_bits
from hypothesis import given
from hypothesis import strategies as st
from modem_cases import BATCH_SHAPE, each_batch_size, each_shape, modem_and_reference, noisy_symbols, shapes

from mcrim_fast import Modem


def check_spectrum(shape, engine, symbols, rng):
    fast, slow = modem_and_reference(shape, engine)
    received = noisy_symbols(rng, fast, symbols)
    expected = slow.spectrum(received)
    tolerance = SPECTRUM_TOLERANCE * np.abs(expected).max(initial=0)
    np.testing.assert_allclose(fast.spectrum(received), expected, rtol=0, atol=tolerance)


@each_shape
def test_it_matches_the_reference(shape, engine, rng):
    check_spectrum(shape, engine, 19, rng)


@each_batch_size
@pytest.mark.parametrize("engine", ["auto", "fftw", "vector"])
def test_any_batch_size(symbols, engine, rng):
    check_spectrum(BATCH_SHAPE, engine, symbols, rng)


@given(shapes(), st.integers(0, 40), st.integers(0, 2**32))
def test_random_shapes(shape, symbols, seed):
    for engine in ("fftw", "vector"):
        check_spectrum(shape, engine, symbols, np.random.default_rng(seed))


@pytest.mark.usefixtures("without_fftw_library")
@pytest.mark.parametrize("sf", [3, 7, 12])
def test_route_through_the_public_api_of_pyfftw(sf, rng):
    check_spectrum({"sf": sf, "rates": 4, "tones": 4}, "fftw", 21, rng)


def test_silence_decodes(engine):
    modem = Modem(engine=engine)
    assert modem.detect(np.zeros((20, 131))).tolist() == [[0, 1]] * 20
    assert not modem.spectrum(np.zeros(131)).any()


@pytest.mark.parametrize("scale", [1e-300, 1e-42, 1e-25, 1e-9, 1e9, 1e25, 1e38, 1e300])
def test_scale_does_not_matter(scale, engine, rng):
    modem = Modem(engine=engine)
    bits = random_bits(rng, modem, 20)
    np.testing.assert_array_equal(modem.demodulate(modem.modulate(bits).astype(complex) * scale), bits)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, complex(0, np.inf)])
@pytest.mark.parametrize("position", [0, 130, 131 * 17 + 64, 131 * 20 - 1])
def test_kernels_notice_samples_that_are_not_finite(value, position, engine, rng):
    modem = Modem(engine=engine)
    iq = gaussian(rng, 131 * 20).astype(np.complex64)
    iq[position] = value
    for call in (modem.detect, modem.demodulate, modem.spectrum, Modem(detector="peak", engine=engine).detect):
        with pytest.raises(ValueError, match=rf"finite; got .* at sample {position} "):
            call(iq)


@pytest.mark.parametrize("scale", [0, 1e-30, 1, 1e30])
@pytest.mark.parametrize("kind", ["1-D", "2-D", "read-only", "strided", "complex128", "big-endian"])
def test_one_symbol_a_call_is_as_in_a_batch(scale, kind, rng):
    """It takes a short cut past Numba's check of the types."""
    modem = Modem(7, 4, 4, detector="peak")
    rows = (scale * gaussian(rng, 20 * 131)).astype(np.complex64).reshape(20, -1)
    singles = {
        "1-D": rows,
        "2-D": rows[:, None],
        "read-only": np.broadcast_to(rows, rows.shape),
        "strided": np.asfortranarray(rows),
        "complex128": rows.astype(complex),
        "big-endian": rows.astype(">c8"),
    }
    np.testing.assert_array_equal(np.vstack([modem.detect(row) for row in singles[kind]]), modem.detect(rows))


def test_one_symbol_a_call_must_be_finite_too():
    symbol = np.ones(131, np.complex64)
    symbol[7] = np.nan
    with pytest.raises(ValueError, match=r"finite; got .* at sample 7 "):
        Modem(detector="peak").detect(symbol)
