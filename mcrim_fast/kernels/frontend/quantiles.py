"""The noise floor under interference, as a quantile of the means of a few groups."""

import numpy as np

from mcrim_fast.jit.options import stage
from mcrim_fast.jit.simd import LANES, bits_of, from_bits, larger, largest, load, minus_one_if_above, splat, to_floats
from mcrim_fast.support.arrays import Floats

GROUPS = 16  # whole vectors, on every CPU
MEDIAN = GROUPS // 2


@stage
def ranked(values: Floats, rank: int) -> float:
    """Return the one of GROUPS values, none negative, that has `rank` others under it. Counting takes no branch."""
    zero = splat(np.float32(0))
    best = zero
    for at in range(0, GROUPS, LANES):
        own = load(values, at)
        excess = splat(np.int32(-rank - 1))  # stays negative while at most `rank` values lie under a lane's own
        for other in range(GROUPS):
            excess = excess - minus_one_if_above(own, splat(values[other]))
        is_low_enough = minus_one_if_above(zero, to_floats(excess))
        best = larger(best, from_bits(bits_of(own) & is_low_enough))
    return float(largest(best))
