"""The radio's sample kernels against NumPy, at lengths that leave every kind of tail."""

import numpy as np
import pytest
from support import gaussian

from mcrim_fast.kernels import filtering, tracking
from mcrim_fast.radio.air import read
from mcrim_fast.radio.band import Band, pulse
from mcrim_fast.radio.conversion import Decimator, Mixer

SIZES = [0, 1, 7, 63, 64, 65, 1000]


def samples(rng, size):
    return gaussian(rng, size).astype(np.complex64)


@pytest.mark.parametrize("size", SIZES)
def test_clean(rng, size):
    source, out = samples(rng, size).view(np.float32), np.empty(2 * size, np.float32)
    expected = source.copy()
    source[::5], source[1::5], source[2::5], expected[np.arange(2 * size) % 5 < 3] = np.nan, -1e20, 1e-30, 0
    unusable, total, energy = filtering.clean(source, out)
    np.testing.assert_array_equal(out, expected)
    assert unusable == np.count_nonzero(np.arange(2 * size) % 5 < 2)
    assert (total, energy) == pytest.approx((expected.view(np.complex64).sum(), expected @ expected), 1e-5, 1e-4)


def test_mixing_in_stretches_is_one_rotation(rng):
    source, mixer = samples(rng, sum(SIZES)), Mixer(0.1234)
    out = np.concatenate([mixer.shift(part.copy()) for part in np.split(source, np.cumsum(SIZES))])
    np.testing.assert_allclose(out, source * np.exp(2j * np.pi * 0.1234 * np.arange(source.size)), atol=2e-6)


@pytest.mark.parametrize("sample_rate", [75e4, 2.4e6])
def test_decimation_in_stretches_keeps_the_signal_and_its_time(sample_rate):
    decimator = Decimator(Band(sample_rate, 125e3, 0))
    parts = np.split(np.exp(2j * np.pi * 1e5 / sample_rate * np.arange(6000)).astype(np.complex64), np.cumsum(SIZES))
    out = np.concatenate([decimator.convert(part, part is parts[-1]) for part in parts])
    assert out.size == pytest.approx(6000 * decimator.rate / sample_rate, abs=1)
    expected = np.exp(2j * np.pi * 1e5 / decimator.rate * np.arange(out.size))
    np.testing.assert_allclose(out[10:-10], expected[10:-10], atol=1e-3)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("start", [-1e9, -70.25, 0, 3.5, 190.75, 1e9])
def test_the_matched_filter_is_a_convolution(rng, size, start):
    source, taps = samples(rng, 200), pulse(2).taps[round(start % 1 * 256)] / 2
    places = int(start // 1) + 2 * np.arange(size)[:, None] + np.arange(-15, 17)
    expected = np.where((places >= 0) & (places < 200), source[places % 200], 0) @ taps
    np.testing.assert_allclose(pulse(2).match(source, start, 1.0, size), expected, atol=2e-6)


@pytest.mark.parametrize("stretch", [1.0, 1 - 1e-4, 1 + 1e-4])
def test_matching_undoes_shaping(rng, stretch):
    chips = samples(rng, 20_000)
    heard = pulse(2).match(pulse(2).shape(chips, 20.3, stretch, 40_050), 20.3, stretch, chips.size)
    assert np.mean(np.abs(heard - chips) ** 2) < 3e-5


def test_tracking_finds_carrier_sweep_delay_and_drift(rng):
    sent, time = samples(rng, 40 * 131).reshape(40, 131), np.arange(40)[:, None] + 0.5
    sweep = -2 / 40**2  # on the grid of the search
    late = pulse(2).match(pulse(2).shape(sent, 20.1, 1 + 0.002 / 131, 10_600), 20, 1.0, sent.size).reshape(40, 131)
    heard = (late * np.exp(2j * np.pi * (0.01 * time + sweep * time**2 / 2))).astype(np.complex64)
    readings = read(heard, sent)
    found = tracking.fit(readings, np.full(40, 16, np.float32), 0.0, tracking.Limits(0.06, 0.01, 1.0))
    assert found.sweep == pytest.approx(sweep)
    assert found.carrier == pytest.approx(0.01, abs=1e-4)
    assert (found.delay, found.drift) == pytest.approx((0.05, 0.002), rel=0.1)
    assert np.ptp(np.angle(readings.gains)) < 0.4
