"""What is wrong with a stretch of samples: clipping or another type, whichever describes them in fewer bits."""

from typing import Any, NamedTuple

import numpy as np
import scipy.special

from mcrim_fast.recordings.formats import raw
from mcrim_fast.support.arrays import AnyArray, Samples

_CANDIDATES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "cu16_le", "cf32_be", "ci16_be")
_EXACT = ("cf32_le", "cf32_be", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8")  # complex64 keeps all their bits
_MIN_SAVING = 0.02  # bits for each stored bit, before another type is named
_RANK_PENALTY = 0.004  # bits for each stored bit and each place in the list, so that the commoner type wins a tie
_MIN_WORDS, _MAX_WORDS = 256, 1 << 16  # of 8 bytes
_GRID_TOLERANCE = 0.05  # of a converter's step; it allows for the rounding of floats
_MIN_ON_GRID = 0.9  # share of the gaps between values; the widest multiply that rounding, and miss the grid
_MIN_CLIPPED_SHARE = 0.01  # less does a frame no harm
_MIN_PILE_RATIO = 4  # of the values at an extreme to those at the next level; a steady tone's crest has up to 2.4
# Weak noise has few levels, and so piles up too. Clipping spans this many steps, or this many full scales.
_MIN_CLIPPED_STEPS = 100
_MIN_CLIPPED_SPAN = 1.9


class Doubt(NamedTuple):
    words: str
    is_about_type: bool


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


def _clipped(values: AnyArray) -> AnyArray:
    """Mark the values at the two extremes, if they pile up at both as they do when a converter clips."""
    levels, counts = np.unique(values, return_counts=True)
    with np.errstate(all="ignore"):
        gaps = np.diff(levels.astype(float))
    span = gaps.sum()
    full_scale = 1 if values.dtype.kind == "f" else 2.0 ** (8 * values.itemsize - 1)
    is_wide = span >= min(_MIN_CLIPPED_STEPS * gaps.min(initial=np.inf), _MIN_CLIPPED_SPAN * full_scale)
    next_counts = counts[[1, -2]] if levels.size > 2 else 0
    min_counts = np.maximum(_MIN_PILE_RATIO * next_counts, _MIN_CLIPPED_SHARE / 2 * values.size)
    is_clipped = is_wide and (counts[[0, -1]] > min_counts).all()
    return np.isin(values, levels[[0, -1]] if is_clipped else [])


def _clipped_bits_per_bit(values: AnyArray, is_clipped: AnyArray) -> float:
    """Return the cost of saying which values lie at which extreme, and of describing the others."""
    share = float(is_clipped.mean())
    marks_bits = scipy.special.entr([share / 2, share / 2, 1 - share]).sum() / np.log(2)
    others = _bits_per_bit(values[~is_clipped].tobytes(), values.dtype) if share < 1 else 0
    return float(marks_bits / (8 * values.itemsize) + (1 - share) * min(others, 1))


def _likelier_datatype(data: bytes, datatype: str, max_cost: float) -> str | None:
    """Name a type that fits these bytes clearly better than their `datatype` does, and than `max_cost`."""
    costs = {name: _bits_per_bit(data, raw.dtype_of(name)) for name in (datatype, *_CANDIDATES)}
    best = min(_CANDIDATES, key=lambda name: costs[name] + _RANK_PENALTY * _CANDIDATES.index(name))
    return best if costs[best] < min(costs[datatype], max_cost) - _MIN_SAVING else None


def doubt_about(samples: Samples, datatype: str | None) -> Doubt | None:
    """Say if the samples are clipped, or if another type fits clearly better than the one that they were read as."""
    datatype = datatype or ""
    as_floats = "rf32" if datatype.startswith("r") else "cf32"
    dtype = raw.dtype_of(datatype if datatype in _EXACT else as_floats)
    stored = raw.quantised(samples, dtype).tobytes()
    words = np.frombuffer(stored, np.uint64, len(stored) // 8)
    words = words[:-1][words[:-1] != words[1:]]  # digital silence says nothing
    if words.size < _MIN_WORDS:
        return None
    stride = -(-words.size // _MAX_WORDS)
    data = words[::stride].tobytes()
    values = np.frombuffer(data, raw.number_of(dtype))
    is_clipped = _clipped(values)
    clipped_cost = _clipped_bits_per_bit(values, is_clipped) if is_clipped.any() else 1
    likelier = _likelier_datatype(data, datatype, min(clipped_cost, 1)) if datatype in _EXACT else None
    if likelier:
        short = likelier.removesuffix("_le").replace("i", "s")
        return Doubt(f"the samples look like {likelier} (--format {short}), and were read as {datatype}", True)
    if is_clipped.any():
        return Doubt(f"{is_clipped.mean():.0%} of the samples' values are clipped: lower the radio's gain", False)
    return None
