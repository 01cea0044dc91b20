import numpy as np
import pytest
from twin_helpers import COURSES, complex_of, error_db, on_air, residual_of, twin

from mcrim_fast.reference.search import levelled


@pytest.mark.parametrize("course", COURSES)
def test_the_chips_are_the_twins(rng, course):
    """The fast filter rounds times to 1/256 of a sample, and holds the frequency over each symbol."""
    air = on_air(rng, 10, **COURSES[course])
    max_error_db = -42 if air.sync.wander_bins.size else -45
    chips = residual_of(air).receive(air.sync, len(air.sent))
    assert error_db(chips, twin.matched_filter(air.stream, air.sync, *air.sent.shape)) < max_error_db


def test_all_is_silent_outside_the_stream(rng):
    air = on_air(rng, 10)
    for start_samples in (-300.3, air.stream.size - 400.6):
        sync = air.sync._replace(start_samples=start_samples)
        chips = residual_of(air).receive(sync, 3)
        assert error_db(chips, twin.matched_filter(air.stream, sync, 3, 131)) < -45
        assert np.count_nonzero(chips == 0) > 100


def test_the_coarse_filter_is_near_the_whole_one(rng):
    """It is cut at ±4 chips."""
    air = on_air(rng, 10)
    for is_late, row in enumerate(complex_of(residual_of(air).receive_coarsely(200, 20))):
        expected = twin.matched_filter(air.stream, twin.Sync(400 + is_late), 1, row.size)
        assert error_db(row, levelled(expected.ravel())) < -30
