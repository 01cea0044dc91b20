import pickle

import numpy as np
import pytest
from helpers import samples
from scipy import special

from mcrim_fast import Multipath
from mcrim_fast.channel.multipath import PROFILES, DelayLine

FRAMES = 4000
SLACK = 4.5 / FRAMES**0.5


@pytest.mark.parametrize("doppler_hz", [0, 3, 50, 400])
def test_fading_is_rayleigh_and_follows_j0(rng, doppler_hz):
    gains = Multipath("flat", doppler_hz, 1000)(np.ones((FRAMES, 300)), rng)
    expected = special.j0(2 * np.pi * doppler_hz * np.arange(300) / 1000)
    np.testing.assert_allclose((gains * gains[:, :1].conj()).mean(0), expected, atol=SLACK)
    assert np.mean(np.abs(gains[:, 150]) ** 2 < 0.1) == pytest.approx(-np.expm1(-0.1), abs=0.3 * SLACK)


@pytest.mark.parametrize("profile", PROFILES)
def test_taps_lie_at_their_delays_with_their_powers(rng, profile):
    delays, gains_db = map(np.array, PROFILES[profile])
    powers = (np.abs(Multipath(profile, 0, 1e8)(np.eye(1, 520).repeat(FRAMES, axis=0), rng)) ** 2).mean(0)
    np.testing.assert_allclose(powers[delays // 10], 10 ** (gains_db / 10) / sum(10 ** (gains_db / 10)), rtol=SLACK)


@pytest.mark.parametrize("bandwidth", [125e3, 500e3])
def test_fractional_delays_give_the_profiles_correlation_over_frequency(rng, bandwidth):
    delays, powers = 1e-9 * np.array(PROFILES["ETU"][0]), 10 ** (np.array(PROFILES["ETU"][1]) / 10)
    responses = np.fft.fft(Multipath("ETU", 0, bandwidth)(np.eye(1, 100, 50).repeat(10 * FRAMES, axis=0), rng))
    bins = np.arange(-44, 45)
    measured = (responses[:, bins] * responses[:, :1].conj()).mean(0) * (-1.0) ** bins
    expected = np.exp(-2j * np.pi * np.outer(bins / 100 * bandwidth, delays)) @ powers / powers.sum()
    np.testing.assert_allclose(measured, expected, atol=SLACK / 10**0.5)


def test_blocks_give_what_one_frame_gives(rng):
    arguments = {"delays_s": [0, 1.03e-3], "doppler_hz": 70}
    channel = Multipath(**arguments)
    iq = samples(rng, 5000)
    whole = pickle.loads(pickle.dumps(channel))(iq[None], np.random.default_rng(1))[0]
    parts = DelayLine(**arguments).stream(np.split(iq, [0, 1, 40, 2000]), iq.size, np.random.default_rng(1))
    np.testing.assert_allclose(np.concatenate(list(parts)), whole, atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a profile"),
        ({"profile": "ETU", "delays_s": [0]}, "either a profile"),
        ({"profile": "city"}, "one of 'flat'"),
        ({"delays_s": [0, 1e-6], "gains_db": [0]}, "each of the 2 delays"),
        ({"delays_s": [0, 16]}, "4096 samples"),
        ({"delays_s": [np.nan]}, "delays_s"),
        ({"profile": "EPA", "doppler_hz": -1}, "doppler_hz"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Multipath(**options)
