import numpy as np
import pytest
from helpers import samples

from mcrim_fast.channel.effects import GainControl, Offsets, PhaseNoise, Saturation, Sweep, Wander

FRAMES = 4000
SLACK = 4.5 / FRAMES**0.5


def test_offsets_delay_and_turn_each_frame_alike():
    time = np.arange(400)
    heard = Offsets(250, 1.25, 1e4)(np.exp(2j * np.pi * 0.11 * time)[None].repeat(2, axis=0))
    expected = np.exp(2j * np.pi * (0.11 * (time - 1.25) + 0.025 * time))
    np.testing.assert_allclose(heard[:, 40:-40], [expected[40:-40]] * 2, atol=2e-3)


def test_phase_noise_has_its_linewidth(rng):
    carrier = PhaseNoise(1000, 5)(np.ones((FRAMES, 200), np.complex64), rng).mean(0)
    np.testing.assert_allclose(carrier, np.exp(-np.pi * 5 * np.arange(1, 201) / 1000), atol=SLACK)


def test_a_sweep_goes_either_way(rng):
    swept = Sweep(1000, 100)(np.ones((20, 1002), np.complex64), rng)
    assert set(np.round(np.angle(swept[:, -1] / swept[:, -3]) / (4 * np.pi) * 1000)) == {-100, 100}


def test_saturation_flattens_and_keeps_phase_and_power(rng):
    iq = samples(rng, 1000)[None]
    out = Saturation(40)(iq, rng)
    assert np.percentile(np.abs(out), [5, 100]) == pytest.approx([np.sqrt(np.mean(np.abs(iq) ** 2))] * 2, rel=0.01)
    np.testing.assert_allclose(np.angle(out / iq), 0, atol=1e-6)


@pytest.mark.parametrize(("step_db", "settled"), [(0, 1), (12, 100 / 10**1.8)])
def test_gain_control_settles(rng, step_db, settled):
    out = GainControl(1000, 0.01, step_db)(np.repeat(np.complex64([1, 100]), 200)[None], rng)[0]
    assert out[[199, -1]] == pytest.approx([1, settled], rel=0.01)
    assert step_db or out[200] == pytest.approx(10**0.5, rel=0.01)  # a tenth of the time has passed


def test_a_wander_passes_its_points_and_stays_outside_them_however_it_is_cut(rng):
    wander, ones = Wander(1000, [0.1, 0.5, 0.6, 0.9], [3, -20, 0, 10]), np.ones(1200, np.complex64)
    whole = wander(ones[None], rng)[0]
    offsets_hz = np.angle(whole[2:] / whole[:-2]) / (4 * np.pi) * 1000
    np.testing.assert_allclose(offsets_hz[[9, 99, 499, 599, 899, 1150]], [3, 3, -20, 0, 10, 10], atol=0.06)
    assert np.abs(np.diff(offsets_hz)).max() < 0.3
    np.testing.assert_allclose(np.concatenate(list(wander.stream(np.split(ones, [0, 7, 800])))), whole, atol=1e-6)
