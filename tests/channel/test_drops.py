import numpy as np
import pytest

from mcrim_fast.channel.drops import Drop, position_after, with_drops

DROPS = [Drop(0, 2), Drop(10, 25), Drop(60, -20), Drop(95, 10)]
LEFT = np.r_[2:10, 35:60, 40:95]


@pytest.mark.parametrize("block_samples", [1, 7, 10, 100])
def test_samples_are_lost_and_repeated_however_the_stream_is_cut(block_samples):
    blocks = np.split(np.arange(100, dtype=np.complex64), range(0, 100, block_samples))
    np.testing.assert_array_equal(np.concatenate(list(with_drops(blocks, DROPS))), LEFT)


def test_a_position_follows_its_sample():
    assert [LEFT[position_after(sample, DROPS)] for sample in (1, 5, 20, 35, 59, 60, 94)] == [2, 5, 35, 35, 59, 60, 94]
