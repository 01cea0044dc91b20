import numpy as np
import pytest
from twin_helpers import COURSES, error_db, on_air, residual_of, twin


@pytest.mark.parametrize("course", COURSES)
def test_the_wave_is_the_twins(rng, course):
    air = on_air(rng, 0, **COURSES[course])
    max_error_db = -42 if air.sync.wander_bins.size else -45
    residual = residual_of(air)
    wave = residual.subtract(air.sync, air.sent * np.complex64(10))
    expected = twin.wave_of(10 * air.sent, air.sync, air.stream.size)
    assert error_db(air.stream - residual.buffer.samples, expected) < max_error_db
    residual.add_back(wave)
    np.testing.assert_allclose(residual.buffer.samples, air.stream, atol=1e-5)
