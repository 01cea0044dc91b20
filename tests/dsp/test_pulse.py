import numpy as np
import pytest
from helpers import SIZES, samples

from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.kernels.mapping import shaping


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
    matched = pulse(2).match(pulse(2).shape(chips, 20.3, stretch, 40_050), 20.3, stretch, chips.size)
    assert np.mean(np.abs(matched - chips) ** 2) < 3e-5


@pytest.mark.parametrize("oversampling", [1, 2])
@pytest.mark.parametrize("position", [-5000, 0, 37])
def test_one_filter_matches_on_time_and_half_a_chip_late(rng, oversampling, position):
    source, shape = samples(rng, 9001), pulse(oversampling)
    taps = shape.matched[:, shape.half_span_samples // 2 : -shape.half_span_samples // 2].copy()
    for late, row in enumerate(shaping.match_twice(source, shape.coarse_taps, position, oversampling, 7000)):
        expected = shaping.match(source, taps, position + late * oversampling / 2, 1.0, oversampling, 7000)
        np.testing.assert_allclose(row[:7000], expected, atol=1e-6)
