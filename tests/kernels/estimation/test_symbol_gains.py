import numpy as np
import pytest
from twin_helpers import on_air, residual_of, twin

from mcrim_fast.radio.receiver.decoding import FrameDecoder


@pytest.mark.parametrize(("sf", "snr_db"), [(5, 0), (7, -10), (7, 30), (9, 0)])
def test_snrs_are_the_twins(rng, sf, snr_db):
    air = on_air(rng, snr_db, sf, doppler=0.05)
    frame = FrameDecoder(residual_of(air), 1, air.framing, air.sync)
    np.testing.assert_allclose(frame.snrs, twin.measure(frame.received_lead_in, air.sent[:13]).snrs, rtol=1e-3)
