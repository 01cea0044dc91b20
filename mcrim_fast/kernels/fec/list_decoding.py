"""List decoding: the likeliest combinations of changes to a block's symbols are tried against its parity."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import one_if
from mcrim_fast.support.arrays import Floats, Indices, Words

MAX_CHANGES = 8  # in one combination
_COST_STEP = 0.75  # in log-likelihood; each step up in the allowed cost about doubles the tries
_MAX_COST_STEPS = 47  # this ends a search that runs out of combinations before it runs out of tries

# The places of `tally`.
_TRIES_LEFT = 0
_FOUND = 1


@stage
def _walk(
    costs: Floats,
    symbols: Indices,
    checks: Words,
    wanted: int,
    low: float,
    high: float,
    stack: Indices,
    tally: Indices,
    out: Indices,
) -> None:
    """Go depth first through the combinations that cost up to `high`. Those above `low` are new, and count as tries."""
    depth = 0
    change = 0
    cost = 0.0
    total = np.uint64(0)
    while tally[_TRIES_LEFT] > 0 and tally[_FOUND] < len(out):
        if depth == MAX_CHANGES or change == costs.size or cost + costs[change] > high:
            if depth == 0:
                return
            depth -= 1
            change = stack[depth] + 1
            cost = cost - costs[stack[depth]]
            total = total ^ checks[stack[depth]]
            continue
        repeated = False
        for level in range(depth):
            repeated |= symbols[stack[level]] == symbols[change]
        if not repeated:
            stack[depth] = change
            depth += 1
            cost = cost + costs[change]
            total = total ^ checks[change]
            is_new = cost > low
            tally[_TRIES_LEFT] -= one_if(is_new)
            if total == wanted and is_new:
                for level in range(depth):
                    out[tally[_FOUND], level] = stack[level]
                tally[_FOUND] += 1
        change += 1


@kernel
def search(costs: Floats, symbols: Indices, checks: Words, wanted: int, tries: int, out: Indices) -> int:
    """List combinations of changes, to different symbols, whose checks XOR to `wanted`; returns how many.

    Changes come by ascending cost, and combinations roughly so. Rows of `out` keep what they held past their changes.
    """
    stack = np.empty(MAX_CHANGES, np.int64)
    tally = np.array([tries, 0])
    low = -1.0
    for step in range(1, _MAX_COST_STEPS + 1):
        high = step * _COST_STEP
        _walk(costs, symbols, checks, wanted, low, high, stack, tally, out)
        low = high
    return int(tally[_FOUND])
