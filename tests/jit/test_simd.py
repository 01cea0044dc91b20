"""The vector operations whose instruction depends on the CPU. test_targets.py runs these again for other CPUs."""

import platform

import numba
import numpy as np
import pytest

from mcrim_fast import Modem
from mcrim_fast.jit import simd
from mcrim_fast.jit.simd import SHORT_LANES, load, store
from mcrim_fast.modem import core_of


@simd.primitive
def fixed_product(a, b):
    return a(a, a), lambda _, builder, a, b: simd.emit_fixed_product(builder, a, b)


@numba.njit
def multiply(a, b, out):
    for at in range(0, out.size, SHORT_LANES):
        store(out, at, fixed_product(load(a, at), load(b, at)))


def test_the_fixed_product_is_that_of_integers(rng):
    every = np.arange(-(2**15), 2**15, dtype=np.int16)
    # With 2¹⁴, every second product is a tie. -2¹⁵ is only in `every`, since its square does not fit.
    edges = [0, 1, -1, 2**14, -(2**14), 2**15 - 1, 1 - 2**15]
    factors = [np.full_like(every, edge) for edge in edges]
    factors += [rng.integers(1 - 2**15, 2**15, every.size, np.int16) for _ in range(8)]
    products = np.empty_like(every)
    for factor in factors:
        exact = (every.astype(np.int64) * factor + 2**14) >> 15
        for a, b in [(every, factor), (factor, every)]:
            multiply(a, b, products)
            np.testing.assert_array_equal(products, exact)


@numba.njit
def correlate(a, b, out):
    for at in range(0, a.size, simd.LANES):
        store(out[0], at, simd.real_products(load(a, at), load(b, at)))
        store(out[1], at, simd.real_products(load(a, at), simd.times_j(load(b, at))))


def test_complex_products_in_16_bits_are_exact(rng):
    parts = rng.integers(1 - 2**15, 2**15, (2, 1024, 2), np.int16)
    a, b = parts @ [1, 1j]
    out = np.empty((2, 1024), np.int32)
    correlate(*parts.view(np.int32)[..., 0], out)
    np.testing.assert_array_equal(out[0] + 1j * out[1], a * b.conj())


@pytest.mark.parametrize("triple", ["aarch64-unknown-linux-gnu", "arm64-apple-darwin24.1.0", "aarch64-pc-windows-msvc"])
def test_arm_needs_no_list_of_features(triple):
    assert "neon" in simd._fixed_products(triple, [""])[8]


@pytest.mark.skipif(platform.machine().lower() not in ("aarch64", "arm64"), reason="needs ARM")
def test_arm_detects_in_16_bits():
    """Without this, the tests of that engine could all be skipped there."""
    modem = Modem()
    assert core_of(modem).dechirper.uses_coarse_pass(100, modem.tones)
