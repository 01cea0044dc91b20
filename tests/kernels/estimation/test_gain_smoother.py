import numpy as np
import pytest
from helpers import samples

from mcrim_fast import Multipath
from mcrim_fast.kernels.estimation import gain_smoother


def priors(readings, noise):
    means, weights = np.empty_like(readings), np.empty(readings.size, np.float32)
    gain_smoother.gain_priors(
        readings, np.full(readings.size, noise, np.float32), np.empty(0, np.float32), means, weights
    )
    return means, weights


def test_a_steady_gain_is_the_mean_of_the_others(rng):
    readings = 3j + 0.1 * samples(rng, 41)
    means, weights = priors(readings, 0.02)
    np.testing.assert_allclose(means, (readings.sum() - readings) / 40, atol=1e-3)
    np.testing.assert_allclose(weights, 40, rtol=0.01)


@pytest.mark.parametrize(("doppler", "most"), [(0.01, 0.002), (0.04, 0.006), (0.13, 0.03)])
def test_a_fading_gain_is_followed_and_its_spread_is_honest(rng, doppler, most):
    gains = Multipath("flat", doppler, 1)(np.ones((200, 47), np.complex64), rng)
    found = np.array([priors(row + 0.1 * samples(rng, 47), 0.01) for row in gains])
    errors, spreads = np.abs(found[:, 0] - gains)[:, 2:-2] ** 2, 0.01 / found[:, 1, 2:-2].real
    assert errors.mean() < most
    assert 0.2 < errors.mean() / spreads.mean() < 1.5
