import numpy as np
import pytest
from helpers import SIZES, samples

from mcrim_fast.kernels.frontend import conditioning


@pytest.mark.parametrize("size", SIZES)
def test_unusable_values_become_0(rng, size):
    source, out = samples(rng, size).view(np.float32), np.empty(2 * size, np.float32)
    expected = source.copy()
    source[::5], source[1::5], source[2::5], expected[np.arange(2 * size) % 5 < 3] = np.nan, -1e20, 1e-30, 0
    unusable = conditioning.copy_usable(source, out)
    np.testing.assert_array_equal(out, expected)
    assert unusable == np.count_nonzero(np.arange(2 * size) % 5 < 2)


@pytest.mark.parametrize("size", [size for size in SIZES if size > 1])
@pytest.mark.parametrize(("variances", "step"), [(15, 0.5 / 16), (17, 1)])
def test_dc_is_followed_slowly_unless_it_jumps(rng, size, variances, step):
    block = samples(rng, size) + np.complex64(1j)
    error = np.sqrt(variances * block.var(dtype=complex).real / 50)
    dc = complex(block.mean() - error)
    expected = block - (dc + step * error)
    assert conditioning.remove_dc(block, dc, 0.5, 100) == pytest.approx(dc + step * error, abs=1e-5)
    np.testing.assert_allclose(block, expected, atol=1e-5)
