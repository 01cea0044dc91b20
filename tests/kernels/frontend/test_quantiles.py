import numpy as np
from helpers import callable_from_python

from mcrim_fast.kernels.frontend import quantiles


def test_ranking_is_that_of_a_sort_also_with_ties(rng):
    ranked = callable_from_python(quantiles.ranked)
    for values in rng.random(16, np.float32), rng.integers(0, 4, 16).astype(np.float32):
        assert [ranked(values, rank) for rank in range(16)] == sorted(values)
