import numpy as np
import pytest
from twin_helpers import error_db, on_air, residual_of, sync_errors, twin

from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.estimate import SyncEstimate

CASES = {
    "steady": {"snr_db": -5},
    "slow clock": {"snr_db": 10, "clock_ppm": 40},
    "fading": {"snr_db": 15, "doppler": 0.08},
    "drift": {"snr_db": 10, "sf": 9, "drift_bins": -0.001},
    "drift whose phase steps wrap": {"snr_db": -10, "sf": 11, "drift_bins": 0.05},
}


def tracked(air, received, start, llrs):
    """All symbols but the lead-in count as decided, so that `llrs` matter."""
    header_and_body = air.framing.modem.detect(air.sent[13:])
    estimates = np.empty(len(received), np.complex64), *np.empty((2, len(received)), np.float32)
    symbols = received, air.framing.sender, header_and_body[:0], header_and_body, llrs
    fields, _ = frame_iteration.track(*symbols, start, residual_of(air).timing, received[:0], estimates)
    return SyncEstimate(*fields), *estimates


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_and_the_gains_are_the_twins(rng, name):
    air = on_air(rng, **CASES[name])
    symbols, length = air.sent.shape
    start = SyncEstimate(air.sync.start_samples - 0.2, 1.0, air.sync.cfo_per_sample - 0.01 / (2 * length))
    received = residual_of(air).receive(start, symbols)
    sync, gains, noise_powers, llrs = tracked(air, received, start, rng.uniform(0, 8, symbols - 13).astype(np.float32))
    measured = twin.measure(received, air.sent)
    twin_sync, twin_gains = twin.track(start, measured, llrs, twin.PULL_IN_BINS, length)
    chips, bins = sync_errors(sync, twin_sync, air, symbols)
    assert chips < 1e-4
    assert bins < 0.002
    assert error_db(gains, twin_gains) < -30
    np.testing.assert_allclose(noise_powers, measured.noise_powers, rtol=1e-4)
    assert (sync.drift_bins != 0) == ("drift" in name)


def test_tracking_finds_carrier_drift_delay_and_clock(rng):
    air = on_air(rng, 50, clock_ppm=15, drift_bins=-1 / 40**2, size=18)
    start = SyncEstimate(air.sync.start_samples - 0.1, 1.0, air.sync.cfo_per_sample - 0.01 / 262)
    sync, gains, *_ = tracked(air, residual_of(air).receive(start, 40), start, np.full(27, 16, np.float32))
    assert sync.drift_bins == pytest.approx(air.sync.drift_bins, rel=0.01)
    assert sync.cfo_per_sample * 262 == pytest.approx(air.sync.cfo_per_sample * 262, abs=1e-4)
    assert sync.start_samples - start.start_samples == pytest.approx(0.1, rel=0.1)
    assert sync.clock_ratio - 1 == pytest.approx(15e-6, rel=0.1)
    assert np.ptp(np.angle(gains / gains[0])) < 0.4
