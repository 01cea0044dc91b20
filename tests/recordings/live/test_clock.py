"""The clock is the tests' own, so hours pass in no time."""

import types

import numpy as np
import pytest

from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.live import clock

RATE = 100
BLOCK_S = 0.1
BLOCK = np.zeros(round(BLOCK_S * RATE), np.complex64)
STEADY_S = np.arange(200) * BLOCK_S


@pytest.fixture
def errors_s(monkeypatch):
    """Given when each block truly begins and when it arrives, it returns how wrong the time of each is."""

    def run(true_s, arrivals_s, first=()):
        now = types.SimpleNamespace(s=0.0)
        monkeypatch.setattr(clock, "time", types.SimpleNamespace(time=lambda: now.s, monotonic=lambda: now.s))

        def source():
            yield from first
            for now.s in arrivals_s:
                yield BLOCK

        times_s, time_s = [], None
        for event in clock.stamped(source(), RATE):
            if isinstance(event, Capture):
                time_s = event.time
            else:
                times_s.append(time_s)
                time_s += BLOCK_S
        return np.array(times_s) - true_s

    return run


def test_the_time_is_right_again_soon_after_a_loss(errors_s):
    true_s = np.delete(STEADY_S, range(30, 70))
    with pytest.warns(UserWarning, match="about 4 s of samples were lost"):
        errors = errors_s(true_s, true_s + BLOCK_S)
    assert np.abs(np.delete(errors, range(30, 45))).max() < 0.01


@pytest.mark.parametrize("ppm", [-100, 100, 30_000])
def test_a_crystals_error_or_a_steady_loss_does_not_add_up(errors_s, ppm):
    true_s = np.arange(36_000) * BLOCK_S * (1 + ppm * 1e-6)
    assert np.abs(errors_s(true_s, true_s + BLOCK_S)).max() < 0.1


@pytest.mark.parametrize("catching_up", [1.2, 100])
def test_samples_that_were_only_held_up_keep_their_time(errors_s, catching_up):
    held_up_s = np.where(STEADY_S < 3, 0, 5 + (STEADY_S - 3) / catching_up)
    assert np.abs(errors_s(STEADY_S, np.maximum(STEADY_S, held_up_s) + BLOCK_S)).max() < 0.01


def test_bursts_and_jitter_do_not_move_the_time(errors_s, rng):
    """As from rtl_tcp at a low rate, half a second comes at once. So the first time is late, until it is corrected."""
    burst_ends_s = (np.arange(200) // 5 + 1) * 5 * BLOCK_S + np.repeat(rng.uniform(0, 0.04, 40), 5)
    errors = errors_s(STEADY_S, burst_ends_s)[25:]
    assert np.ptp(errors) < 1e-9
    assert np.abs(errors).max() < 0.05


def test_a_sources_own_time_stands(errors_s):
    assert errors_s(STEADY_S + 1000, STEADY_S * 2, [Capture(time=1000)]) == pytest.approx(0, abs=1e-6)
