import numpy as np
import pytest
from helpers import SIZES, samples

from mcrim_fast.kernels import filtering


@pytest.mark.parametrize("size", SIZES)
def test_clean(rng, size):
    source, out = samples(rng, size).view(np.float32), np.empty(2 * size, np.float32)
    expected = source.copy()
    source[::5], source[1::5], source[2::5], expected[np.arange(2 * size) % 5 < 3] = np.nan, -1e20, 1e-30, 0
    unusable = filtering.clean(source, out)
    total, energy = filtering.sums(out.view(np.complex64))
    np.testing.assert_array_equal(out, expected)
    assert unusable == np.count_nonzero(np.arange(2 * size) % 5 < 2)
    assert (total, energy) == pytest.approx((expected.view(np.complex64).sum(), expected @ expected), 1e-5, 1e-4)
