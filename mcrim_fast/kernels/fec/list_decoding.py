"""Trying the likeliest combinations of other readings of a block's symbols against its parity."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.support.arrays import Floats, Indices, Words

MAX_CHANGES = 8  # in one combination
_SHELL = 0.75  # costs are taken in steps of this, each of which about doubles the tries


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
    """Depth first through the combinations that cost up to `high`. Those above `low` are new, and count as tries."""
    depth = 0
    change = 0
    cost = 0.0
    total = np.uint64(0)
    while tally[0] > 0 and tally[1] < len(out):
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
            depth = depth + 1
            cost = cost + costs[change]
            total = total ^ checks[change]
            tally[0] -= cost > low
            if total == wanted and cost > low:
                for level in range(depth):
                    out[tally[1], level] = stack[level]
                tally[1] += 1
        change += 1


@kernel
def search(costs: Floats, symbols: Indices, checks: Words, wanted: int, tries: int, out: Indices) -> int:
    """List combinations of changes, to different symbols, whose checks XOR to `wanted`; returns how many.

    Changes come by ascending cost, and combinations roughly so. Rows of `out` keep what they held past their changes.
    """
    stack = np.empty(MAX_CHANGES, np.int64)
    tally = np.array([tries, 0])
    low = -1.0
    for shell in range(1, 48):
        _walk(costs, symbols, checks, wanted, low, shell * _SHELL, stack, tally, out)
        low = shell * _SHELL
    return int(tally[1])
