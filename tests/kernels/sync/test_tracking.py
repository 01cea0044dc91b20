import numpy as np
import pytest
from twin_helpers import COURSES, error_db, on_air, residual_of, sync_errors, twin

from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.estimate import NO_WANDER, SyncEstimate, unpacked
from mcrim_fast.radio.receiver.decoding import FrameDecoder

CASES = {
    "steady": {"snr_db": -5},
    "slow clock": {"snr_db": 10, "clock_ppm": 40},
    "fading": {"snr_db": 15, "doppler": 0.08},
    "drift": {"snr_db": 10, "sf": 9, "wander": lambda t: -0.001 * t},
    "drift of long symbols": {"snr_db": -10, "sf": 11, "wander": lambda t: 0.01 * t},
    "drift that bends": {"snr_db": -5, "sf": 11, "wander": lambda t: 0.15 * np.sin(t / 5)},
}


def tracked(air, received, start, llrs):
    """All symbols but the lead-in count as decided, so that `llrs` matter."""
    header_and_body = air.framing.modem.detect(air.sent[13:])
    estimates = np.empty(len(received), np.complex64), *np.empty((2, len(received)), np.float32)
    symbols = received, air.framing.sender, header_and_body[:0], header_and_body, llrs
    fitted = frame_iteration.track(*symbols, start, residual_of(air).timing, received[:0], estimates)
    return unpacked(fitted), *estimates


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_and_the_gains_are_the_twins(rng, name):
    air = on_air(rng, **CASES[name])
    symbols, length = air.sent.shape
    start = SyncEstimate(air.sync.start_samples - 0.2, 1.0, air.sync.cfo_per_sample - 0.01 / (2 * length))
    received = residual_of(air).receive(start, symbols)
    sync, gains, noise_powers, llrs = tracked(air, received, start, rng.uniform(2, 16, symbols - 13).astype(np.float32))
    measured = twin.measure(received, air.sent)
    twin_sync, twin_gains = twin.track(start, measured, llrs, twin.PULL_IN_BINS, length)
    chips, bins = sync_errors(sync, twin_sync, air, symbols)
    assert chips < 1e-4
    assert bins < 0.002
    assert error_db(gains, twin_gains) < -30
    np.testing.assert_allclose(noise_powers, measured.noise_powers, rtol=1e-4)
    assert (sync.wander_bins.size > 0) == ("drift" in name)
    assert sync.wander_bins.size == twin_sync.wander_bins.size


def test_tracking_finds_carrier_drift_delay_and_clock(rng):
    air = on_air(rng, 50, clock_ppm=15, wander=lambda t: -t / 40**2, size=18)
    start = SyncEstimate(air.sync.start_samples - 0.1, 1.0, air.sync.cfo_per_sample - 0.01 / 262)
    sync, gains, *_ = tracked(air, residual_of(air).receive(start, 40), start, np.full(27, 16, np.float32))
    assert sync.wander_bins[40] == pytest.approx(air.sync.wander_bins[40], rel=0.01)
    assert sync.cfo_per_sample * 262 == pytest.approx(air.sync.cfo_per_sample * 262, abs=1e-4)
    assert sync.start_samples - start.start_samples == pytest.approx(0.1, rel=0.1)
    assert sync.clock_ratio - 1 == pytest.approx(15e-6, rel=0.1)
    assert np.ptp(np.angle(gains / gains[0])) < 0.4


def test_a_lead_in_whose_phase_steps_wrap_around_gives_its_drift(rng):
    air = on_air(rng, -5, 12, wander=lambda t: 0.11 * t)
    start = air.sync._replace(wander_bins=NO_WANDER, cfo_per_sample=air.sync.cfo_per_sample + 0.7 / (2 * 4099))
    frame = FrameDecoder(residual_of(air), 1, air.framing, start)
    measured = twin.measure(frame.received_lead_in, air.sent[:13])
    twin_sync, _ = twin.track(start, measured, np.full(13, twin.MAX_LLR), twin.PULL_IN_BINS, 4099)
    assert sync_errors(frame.sync, twin_sync, air, 13)[1] < 0.002
    assert sync_errors(frame.sync, air.sync, air, 13)[1] < 0.06


def test_a_curve_is_foreseen_less_far_the_more_it_bends(rng):
    foreseen = []
    for wander in (lambda t: 0.01 * t, lambda t: 0.3 * np.sin(t / 2)):
        air = on_air(rng, 0, 12, wander=wander)
        foreseen.append(FrameDecoder(residual_of(air), 1, air.framing, air.sync).trusted_symbols(1e9) - 13)
    assert 1 <= foreseen[1] <= 2
    assert foreseen[0] >= 6


def test_each_jump_gets_its_own_delay_and_phase(rng):
    air = on_air(rng, 30, **COURSES["jumps"], size=18)
    start = air.sync._replace(jumps=air.sync.jumps + np.array([[0, 0.2, 0.3], [0, -0.15, -0.1]]))
    sync, gains, *_ = tracked(air, residual_of(air).receive(start, 40), start, np.full(27, 16, np.float32))
    np.testing.assert_allclose(sync.jumps[:, 1], air.sync.jumps[:, 1], atol=0.03)
    assert np.ptp(np.angle(gains / gains[0])) < 0.1
    gains = twin.measure(residual_of(air).receive(sync, 40), air.sent).gains
    assert np.ptp(np.angle(gains / gains[0])) < 0.2
