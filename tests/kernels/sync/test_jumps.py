import numpy as np
import pytest
from twin_helpers import on_air, residual_of

from mcrim_fast.kernels.sync import jumps
from mcrim_fast.kernels.sync.estimate import NO_JUMPS
from mcrim_fast.modem import core_of
from mcrim_fast.reference import jumps as twin_jumps


def scores_of(air):
    """As if the frame had no jump."""
    syncs = [air.sync._replace(start_samples=air.sync.start_samples + late, jumps=NO_JUMPS) for late in (0, 1)]
    received = np.array([residual_of(air).receive(sync, len(air.sent) + 1)[12:] for sync in syncs])
    bins = np.array([core_of(air.framing.modem).likelihood.shortlist(row[1:-1])[0][:, :6] for row in received])
    fast = jumps.agreements(received, np.ascontiguousarray(bins), air.framing.sender.tones, 2)
    return fast, twin_jumps.agreements(air.stream, syncs[0], len(air.sent), air.twin_modem)


@pytest.mark.parametrize("delay_chips", [0, -1, 2.5, -20.5, 30])
def test_the_scores_and_the_course_are_the_twins(rng, delay_chips):
    """The twin dechirps anew at every delay. The kernel follows the strongest tones of each symbol's usual place."""
    air = on_air(rng, 5, jumps=np.array([[22, 2 * delay_chips, 0.3]]))
    fast, slow = scores_of(air)
    rows = np.arange(len(fast))
    true_chips = np.where(rows + 13 >= 22, delay_chips, 0)
    on_course = rows, (2 * (true_chips + 65)).astype(int)
    assert np.median(np.abs(fast - slow)[on_course]) < 0.01
    assert np.median(fast[on_course]) > 0.9
    found_chips = jumps.likeliest_columns(fast) / 2 - 65
    assert np.count_nonzero(found_chips != true_chips) <= 1  # the pair across the jump fits neither side
    assert np.count_nonzero(found_chips != twin_jumps.likeliest_delays_chips(slow)) <= 1


def test_the_course_through_any_scores_is_the_twins(rng):
    scores = rng.uniform(0.5, 1, (60, 22)).astype(np.float32) ** 0.7
    scores[np.arange(60), rng.integers(22, size=6).repeat(10)] = 1.05
    found_chips = jumps.likeliest_columns(scores) / 2 - 5
    assert np.unique(found_chips).size > 2
    np.testing.assert_array_equal(found_chips, twin_jumps.likeliest_delays_chips(scores))


@pytest.mark.parametrize("snr_db", [-100, -8])
def test_neither_noise_nor_a_weak_frame_has_a_jump(rng, snr_db):
    assert (jumps.likeliest_columns(scores_of(on_air(rng, snr_db, size=32))[0]) == 130).all()
