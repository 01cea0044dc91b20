"""Which type a stretch of samples really has: that under which Gaussian values take the fewest bits to describe."""

from typing import Any

import numpy as np

from mcrim_fast.recordings.formats import raw
from mcrim_fast.support.arrays import AnyArray, Samples

_CANDIDATES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "cu16_le", "cf32_be", "ci16_be")
_EXACT = ("cf32_le", "cf32_be", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8")  # complex64 keeps all their bits
_MIN_SAVING = 0.02  # bits for each stored bit, before another type is named
_RANK_PENALTY = 0.004  # bits for each stored bit and each place in the list, so that the commoner type wins a tie
_MIN_WORDS, _MAX_WORDS = 256, 1 << 16  # of 8 bytes
_GRID_TOLERANCE = 0.05  # of a converter's step; it allows for the rounding of floats
_MIN_ON_GRID = 0.9  # share of the gaps between values; the widest multiply that rounding, and miss the grid


def _converter_step(values: AnyArray) -> float:
    """Return the step of the grid that the values lie on, if a converter had fewer bits than the file; else 0."""
    gaps = np.diff(np.unique(values).astype(float))
    if not gaps.size:
        return 0
    multiples = gaps / gaps.min()
    is_on_grid = np.abs(multiples - np.rint(multiples)) < _GRID_TOLERANCE
    return float(gaps.min()) if is_on_grid.mean() > _MIN_ON_GRID else 0


def _bits_per_bit(data: bytes, dtype: np.dtype[Any]) -> float:
    with np.errstate(all="ignore"):
        values = np.frombuffer(data, dtype)
        spread = np.sqrt(2 * np.pi * np.e) * values.astype(float).std()
        steps = np.spacing(np.abs(values[values != 0])).astype(float) if dtype.kind == "f" else np.ones(1)
        steps = np.maximum(steps, _converter_step(values))
        cost = np.log2(1 + spread / steps).sum() / max(steps.size, 1) / (8 * dtype.itemsize)
    return float(cost) if np.isfinite(cost) else np.inf


def likelier_datatype(samples: Samples, datatype: str | None) -> str | None:
    """Name a type that fits these samples clearly better than the `datatype` that they were read as, if any does."""
    if datatype not in _EXACT:
        return None
    stored = raw.quantised(samples, raw.dtype_of(datatype)).tobytes()
    words = np.frombuffer(stored, np.uint64, len(stored) // 8)
    words = words[:-1][words[:-1] != words[1:]]  # digital silence says nothing
    if words.size < _MIN_WORDS:
        return None
    stride = -(-words.size // _MAX_WORDS)
    data = words[::stride].tobytes()
    costs = {name: _bits_per_bit(data, raw.dtype_of(name)) for name in (datatype, *_CANDIDATES)}
    best = min(_CANDIDATES, key=lambda name: costs[name] + _RANK_PENALTY * _CANDIDATES.index(name))
    return best if costs[best] < min(costs[datatype], 1) - _MIN_SAVING else None
