import numpy as np
import pytest
from twin_helpers import error_db, on_air, residual_of, sync_errors, twin

from mcrim_fast import Modem
from mcrim_fast.radio.receiver.ldpc_decoding import LdpcDecoder
from mcrim_fast.reference import letters


@pytest.mark.parametrize(("sf", "snr_db", "doppler"), [(7, -11, 0), (7, -4, 0.03), (5, 20, 0.01)])
def test_likelihoods_gains_and_the_model_are_the_twins(rng, sf, snr_db, doppler):
    """No decoder runs here, so beliefs are likelihoods. The first time, only the lead-in has been measured."""
    air = on_air(rng, snr_db, sf, doppler=doppler, size=16, code="ldpc")
    modem, (symbols, length) = air.twin_modem, air.sent.shape
    frame = LdpcDecoder(residual_of(air), 1, air.framing, air.sync)
    shares, leaks = np.zeros((symbols - 13, 2, 2 ** (sf + 1))), np.zeros(symbols - 13)
    for _ in range(3):
        sync = frame.sync
        received = frame.residual.receive(sync, symbols)
        priors = letters.foresee(frame.gains, frame.noise_powers, symbols)
        expected = letters.weigh(received, modem, priors, shares, leaks)
        evidence = frame.weigh(received)
        beliefs = evidence.beliefs / evidence.beliefs.sum(axis=2, keepdims=True, dtype=float)
        np.testing.assert_allclose(beliefs, expected.likelihoods, atol=5e-3)
        np.testing.assert_allclose(evidence.trusts, expected.trusts, atol=5e-3)
        np.testing.assert_allclose(evidence.noise_powers, expected.noise_powers, rtol=1e-3)

        measured = letters.measure_softly(received, modem, beliefs, priors, evidence.trusts.copy())
        twin_model, leaks = letters.model_of(received, modem, beliefs, measured, expected)
        twin_sync, gains = twin.track(twin.Sync(*sync), measured, np.full(symbols, 16), twin.PULL_IN_BINS, length)
        assert error_db(frame.track_softly(received, evidence), twin_model) < -50
        assert error_db(frame.gains, gains) < -30
        np.testing.assert_allclose(frame.noise_powers, measured.noise_powers, rtol=1e-2)
        chips, bins = sync_errors(frame.sync, twin_sync, air, symbols)
        assert chips < 0.005
        assert bins < 0.001
        shares = letters.shares_of(beliefs)


def test_letters_are_right_as_often_as_their_likelihoods_say(rng):
    right = expected = variance = 0
    for _ in range(30):
        air = on_air(rng, -11, size=32, code="ldpc")
        frame = LdpcDecoder(residual_of(air), 1, air.framing, air.sync)
        for _ in range(3):
            received = frame.residual.receive(frame.sync, len(air.sent))
            evidence = frame.weigh(received)
            frame.track_softly(received, evidence)
        highest = evidence.beliefs.max(axis=2)
        right += np.count_nonzero(frame.decided == Modem(first_rate=5, detector="peak").detect(air.sent[13:]))
        expected += highest.sum()
        variance += np.sum(highest * (1 - highest))
    assert abs(right - expected) < 4.5 * np.sqrt(variance)
