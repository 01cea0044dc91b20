import numpy as np
import pytest
from twin_helpers import error_db, on_air, residual_of, twin


@pytest.mark.parametrize(("clock_ppm", "drift_bins", "max_error_db"), [(0, 0, -45), (80, 0, -45), (-40, 0.02, -42)])
def test_the_wave_is_the_twins(rng, clock_ppm, drift_bins, max_error_db):
    air = on_air(rng, 0, clock_ppm=clock_ppm, drift_bins=drift_bins)
    residual = residual_of(air)
    wave = residual.subtract(air.sync, air.sent * np.complex64(10))
    expected = twin.wave_of(10 * air.sent, air.sync, air.stream.size)
    assert error_db(air.stream - residual.buffer.samples, expected) < max_error_db
    residual.add_back(wave)
    np.testing.assert_allclose(residual.buffer.samples, air.stream, atol=1e-5)
