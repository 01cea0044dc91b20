import numpy as np
import pytest
from twin_helpers import on_air, residual_of, twin

from mcrim_fast.kernels.estimation import symbol_gains


@pytest.mark.parametrize(("sf", "snr_db"), [(5, 0), (7, -10), (7, 30), (9, 0)])
def test_snrs_and_evidence_are_the_twins(rng, sf, snr_db):
    air = on_air(rng, snr_db, sf, doppler=0.05)
    received = residual_of(air).receive(air.sync, len(air.sent))
    snrs = symbol_gains.snrs_against(received, air.sent)
    np.testing.assert_allclose(snrs, twin.measure(received, air.sent).snrs, rtol=1e-3)
    assert symbol_gains.evidence(snrs) == pytest.approx(twin.evidence(snrs), rel=1e-5)
