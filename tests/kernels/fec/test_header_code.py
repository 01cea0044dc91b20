import numpy as np
import pytest

from mcrim_fast.kernels.fec import header_code
from mcrim_fast.reference import ldpc as twin


def likelihoods_of(rng, letters, bits, snr):
    levels = rng.standard_normal((len(letters), 2**bits)) + np.sqrt(2 * snr) * (np.c_[letters] == np.arange(2**bits))
    return (np.exp(np.sqrt(2 * snr) * (levels - levels.max(axis=1, keepdims=True))) + 1e-6).astype(np.float32)


@pytest.mark.parametrize("bits", range(1, 14))
def test_letters_are_the_twins(bits):
    for number in (0, 1, 4711, twin.HEADER_NUMBERS - 1):
        letters = np.empty(70, np.int64)
        header_code.encode(number, bits, letters)
        assert letters.tolist() == twin.header_letters(number, bits, 70)


@pytest.mark.parametrize(("bits", "count", "snr"), [(8, 6, 3), (8, 12, 1.5), (13, 4, 5), (3, 16, 1.2)])
def test_the_likeliest_number_and_its_llr_are_the_twins(rng, bits, count, snr):
    """The twin scores every number. The kernel skips those that are far behind, and so knows no LLR above 12."""
    likelihoods = likelihoods_of(rng, twin.header_letters(51_234, bits, count), bits, snr)
    number, llr = header_code.decode(likelihoods, bits, twin.HEADER_NUMBERS)
    twin_number, twin_llr = twin.likeliest_header(likelihoods, bits)
    assert number == twin_number
    assert llr == pytest.approx(-np.logaddexp(-twin_llr, -12), abs=0.1)


def test_the_llr_says_how_often_a_header_is_right(rng):
    """Half of these are headers, and half are letters drawn at random."""
    expected = right = variance = 0
    for trial in range(600):
        number = int(rng.integers(twin.HEADER_NUMBERS))
        letters = twin.header_letters(number, 8, 6) if trial % 2 else rng.integers(256, size=6)
        found, llr = header_code.decode(likelihoods_of(rng, letters, 8, 3), 8, twin.HEADER_NUMBERS)
        probability = 1 / (1 + np.exp(-llr))
        expected += probability
        variance += probability * (1 - probability)
        right += found == number
    assert right > 100
    assert abs(right - expected) < 4.5 * np.sqrt(variance)
