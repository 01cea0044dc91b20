import numpy as np
import pytest
from twin_helpers import error_db, on_air, residual_of, twin

from mcrim_fast.modem import core_of
from mcrim_fast.radio.receiver.rs_decoding import RsDecoder


@pytest.mark.parametrize(("snr_db", "doppler"), [(-7, 0), (-3, 0.02)])
def test_decisions_llrs_and_the_model_are_the_twins(rng, snr_db, doppler):
    """The twin tries all 65,536 symbols. The kernel tries a shortlist of the strongest bins, which noise can miss."""
    air = on_air(rng, snr_db, doppler=doppler, size=32)
    frame = RsDecoder(residual_of(air), 1, air.framing, air.sync)
    received = frame.residual.receive(air.sync, len(air.sent))
    model = np.empty_like(received)
    for _ in range(2):  # the first time, only the lead-in has a prior
        priors = twin.gain_priors(frame.gains, frame.noise_powers, frame.llrs)
        means, weights = (np.pad(prior, (0, len(received) - prior.size)) for prior in priors)
        decisions = [twin.decide(received[s], air.twin_modem, means[s], weights[s]) for s in range(13, len(received))]
        twin_indices, twin_llrs, twin_model = map(np.array, zip(*decisions, strict=True))
        frame.decided, llrs, _ = frame.decide_softly(received, model)
        shortlists, _ = core_of(air.framing.modem).likelihood.shortlist(received[13:])
        is_listed = np.array([np.isin(*pair).all() for pair in zip(twin_indices, shortlists, strict=True)])
        assert is_listed.mean() > 0.9
        np.testing.assert_array_equal(frame.decided[is_listed], twin_indices[is_listed])
        assert np.median(np.abs(llrs - twin_llrs)) < 0.3
        assert error_db(model[13:][is_listed], twin_model[is_listed]) < -20
        frame.sync = air.sync
        frame.track(received, llrs)
        received = frame.residual.receive(frame.sync, len(air.sent))


@pytest.mark.parametrize("doppler", [0, 0.1])
def test_the_model_of_known_symbols_is_the_twins(rng, doppler):
    air = on_air(rng, 0, doppler=doppler)
    frame = RsDecoder(residual_of(air), 1, air.framing, air.sync)
    model = np.empty_like(frame.received_lead_in)
    frame.track(frame.received_lead_in, np.empty(0, np.float32), model)
    measured = twin.measure(frame.received_lead_in, air.sent[:13])
    assert error_db(model, twin.model_of_known(measured.gains, measured.noise_powers, air.sent[:13])) < -80
