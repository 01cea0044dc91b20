import numpy as np
import pytest

from mcrim_fast.kernels.fec import belief_propagation
from mcrim_fast.radio.ldpc_code import LdpcCode
from mcrim_fast.reference import ldpc as twin


def checks_of(graph):
    edges = list(zip(graph.letters.tolist(), graph.weights.tolist(), strict=True))
    return [edges[first:stop] for first, stop in zip(graph.first_edges, graph.first_edges[1:], strict=False)]


def likelihoods_of(rng, word, bits, snr):
    """Each letter is one of 2^bits orthogonal tones, of known phase."""
    levels = rng.standard_normal((word.size, 2**bits)) + np.sqrt(2 * snr) * (word[:, None] == np.arange(2**bits))
    rows = np.exp(np.sqrt(2 * snr) * (levels - levels.max(axis=1, keepdims=True))) + 1e-6
    return np.pad(rows, ((0, 0), (0, max(belief_propagation.MIN_ROW - 2**bits, 0)))).astype(np.float32)


def test_the_mixer_is_splitmix64():
    """These are the first outputs for seed 0 that its authors' code gives."""
    assert [twin.mix(n) for n in range(3)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@pytest.mark.parametrize("bits", range(1, 14))
def test_the_graph_and_the_parity_are_the_twins(rng, bits):
    for size, checks in ((9, 2), (9, 3), (20, 21)):
        data_letters = -(-8 * size // bits)
        code = LdpcCode(bits, size, data_letters + checks)
        expected = twin.checks_of(bits, data_letters, checks)
        assert checks_of(code.graph) == expected
        data = rng.bytes(size)
        word = code.encode(data)
        assert word.tolist() == twin.with_parity(word[:data_letters].tolist(), expected, bits)
        assert code.data_of(word) == data


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.parametrize("bits", range(2, 14))
def test_the_field_is_that_of_an_outside_library(rng, bits):
    import galois  # here, since it compiles for seconds

    polynomial = LdpcCode(bits, 9, 80).graph.polynomial
    field = galois.GF(2**bits, irreducible_poly=polynomial, compile="python-calculate")  # it checks the polynomial
    for a, b in rng.integers(2**bits, size=(20, 2)).tolist():
        assert twin.times(a, b, bits) == int(field(a) * field(b))


@pytest.mark.parametrize(("bits", "snr"), [(1, 0.8), (3, 1.6), (4, 2), (5, 2.4), (7, 3.2)])
def test_beliefs_are_the_twins(rng, bits, snr):
    code = LdpcCode(bits, 3 * bits, 40)
    word = code.encode(rng.bytes(3 * bits))
    beliefs = likelihoods_of(rng, word, bits, snr)
    expected = twin.beliefs_after(1, beliefs[:, : 2**bits], checks_of(code.graph), bits)
    assert np.abs(beliefs[:, : 2**bits] / beliefs.sum(axis=1, keepdims=True) - expected).max() > 0.1
    belief_propagation.decode(beliefs, code.graph, 1, np.empty_like(word))
    np.testing.assert_allclose(beliefs[:, : 2**bits], expected, atol=2e-3)


def test_it_mends_words_in_which_one_letter_in_three_is_wrong(rng):
    code = LdpcCode(8, 37, 62)
    wrong = mended = 0
    for _ in range(200):
        word = code.encode(rng.bytes(37))
        beliefs = likelihoods_of(rng, word, 8, 5.5)
        wrong += np.count_nonzero(beliefs.argmax(axis=1) != word)
        mended += np.array_equal(code.decode(beliefs), word)
    assert wrong > 0.3 * 200 * 62
    assert mended >= 192


@pytest.mark.parametrize(("snr", "passes"), [(9, True), (1, False)], ids=["easy", "hopeless"])
def test_it_stops_early(rng, snr, passes):
    """More sweeps are allowed, and change nothing."""
    code = LdpcCode(8, 37, 62)
    word = code.encode(rng.bytes(37))
    few = likelihoods_of(rng, word, 8, snr)
    many = few.copy()
    assert belief_propagation.decode(few, code.graph, 4, word) == passes
    assert belief_propagation.decode(many, code.graph, 1000, word) == passes
    np.testing.assert_array_equal(few, many)
