"""Flat fading, with one gain for each symbol."""

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels.vectors import STEP, add_scaled
from mcrim_fast.support.arrays import Samples


@stage
def _fade(first: int, stop: int, gains: Samples, rows: Samples) -> None:
    for s in range(first, stop):
        if rows.shape[1] >= STEP:
            add_scaled(rows[s], 0, gains[s], False, rows[s])
        else:
            for n in range(rows.shape[1]):
                rows[s, n] *= gains[s]


@kernel
def fade(first: int, stop: int, gains: Samples, rows: Samples) -> int:
    """Multiply each row by its gain."""
    _fade(first, stop, gains, rows)
    return 0
