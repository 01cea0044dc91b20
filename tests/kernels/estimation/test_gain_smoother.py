import numpy as np
import pytest
from helpers import samples

from mcrim_fast import Multipath
from mcrim_fast.kernels.estimation import gain_smoother
from mcrim_fast.reference import receiver as twin


def priors(measured, noise):
    means, weights = np.empty_like(measured), np.empty(measured.size, np.float32)
    gain_smoother.gain_priors(
        measured, np.full(measured.size, noise, np.float32), np.empty(0, np.float32), means, weights
    )
    return means, weights


def test_a_steady_gain_is_the_mean_of_the_others(rng):
    measured = 3j + 0.1 * samples(rng, 41)
    means, weights = priors(measured, 0.02)
    np.testing.assert_allclose(means, (measured.sum() - measured) / 40, atol=1e-3)
    np.testing.assert_allclose(weights, 40, rtol=0.01)


@pytest.mark.parametrize(("doppler", "max_error"), [(0.01, 0.002), (0.04, 0.006), (0.13, 0.03)])
def test_a_fading_gain_is_followed_and_its_spread_is_honest(rng, doppler, max_error):
    gains = Multipath("flat", doppler, 1)(np.ones((200, 47), np.complex64), rng)
    found = np.array([priors(row + 0.1 * samples(rng, 47), 0.01) for row in gains])
    errors, spreads = np.abs(found[:, 0] - gains)[:, 2:-2] ** 2, 0.01 / found[:, 1, 2:-2].real
    assert errors.mean() < max_error
    assert 0.2 < errors.mean() / spreads.mean() < 1.5


@pytest.mark.parametrize("symbols", [2, 13, 47, 160])
@pytest.mark.parametrize("doppler", [0, 0.004, 0.03, 0.2])
def test_the_recursion_solves_the_twins_whole_system(rng, symbols, doppler):
    noise_powers = rng.uniform(0.005, 0.05, symbols).astype(np.float32)
    llrs = rng.uniform(0, 16, symbols).astype(np.float32)
    true_gains = Multipath("flat", doppler, 1)(np.ones((1, symbols), np.complex64), rng)[0]
    gains = true_gains + np.sqrt(noise_powers) * samples(rng, symbols)
    means, weights = np.empty_like(gains), np.empty_like(llrs)
    gain_smoother.gain_priors(gains, noise_powers, llrs, means, weights)
    twin_means, twin_weights = twin.gain_priors(gains, noise_powers, llrs)
    np.testing.assert_allclose(means, twin_means, atol=1e-4)
    np.testing.assert_allclose(weights, twin_weights, rtol=1e-3)
