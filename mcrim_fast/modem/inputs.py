"""What callers give a modem, checked, with one symbol in each row."""

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.kernels.mapping.unranking import all_ascending
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes, Indices, read_only


def sample_rows(iq: ArrayLike, samples: int) -> AnyArray:
    return checks.rows("iq", checks.numeric("iq", iq), samples, "samples")


def bit_rows(bits: ArrayLike, width: int) -> AnyArray:
    return checks.rows("bits", checks.numeric("bits", bits, "biuf", "0 and 1"), width, "bits")


def index_rows(indices: ArrayLike, tones: int) -> AnyArray:
    return checks.rows("indices", checks.numeric("indices", indices, "iu", "integers"), tones, "indices")


def packed(rows: AnyArray, block: slice) -> Bytes:
    """Return one block of `bit_rows`, eight bits to a byte."""
    bits = rows[block]
    if bits.dtype != np.uint8 or bits.max() > 1:
        wrong = np.flatnonzero((bits != 0) & (bits != 1))
        if wrong.size:
            position = block.start * rows.shape[1] + wrong[0]
            raise ValueError(f"bits must be 0 or 1; got {bits.flat[wrong[0]]} at position {position}")
        bits = bits != 0
    return np.packbits(bits)


def ascending(rows: AnyArray, block: slice, count: int) -> Indices:
    """Return one block of `index_rows`, with each symbol's indices in order."""
    indices = read_only(rows[block], np.int64)
    if all_ascending(indices, count):
        return indices
    indices = np.sort(indices)
    is_outside = (indices[:, 0] < 0) | (indices[:, -1] >= count)
    has_repeat = (np.diff(indices) == 0).any(axis=1)
    wrong = np.flatnonzero(is_outside | has_repeat)
    if wrong.size:
        symbol = block.start + wrong[0]
        got = checks.shown(rows[symbol].tolist())
        raise ValueError(f"a symbol's indices must be distinct and from 0 to {count - 1}; got {got} in symbol {symbol}")
    return indices


def gain_angles(gains: ArrayLike, symbols: int) -> AnyArray:
    """Return the phase in radians of one gain, or of one for each symbol."""
    values = checks.numeric("gains", [gains]).reshape(-1)
    if values.size not in (1, symbols):
        raise ValueError(f"gains must be one number, or one for each of the {symbols} symbols; got {values.size}")
    finite = np.isfinite(values)
    if not finite.all():
        raise ValueError(f"gains must be finite; got {values[~finite][0]} for symbol {np.argmin(finite)}")
    return np.asarray(np.angle(values))
