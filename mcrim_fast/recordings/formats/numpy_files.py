"""NumPy's .npy. Only its header goes through NumPy, so nothing is ever unpickled."""

import io
import math
import tokenize
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import BLOCK_SAMPLES, Content
from mcrim_fast.recordings.source import Source
from mcrim_fast.support.arrays import Samples

_MAX_HEADER_BYTES = 1 << 14


def part_of(dtype: np.dtype[Any], shape: tuple[int, ...]) -> np.dtype[Any] | None:
    """Return the type of I and Q, if an array in C order is one stream: a complex vector, or real pairs."""
    lengths = [length for length in shape if length != 1]
    if dtype.kind == "c" and len(lengths) <= 1:
        return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    is_pairs = len(lengths) <= 2 and lengths[-1:] == [2]
    return dtype if is_pairs and dtype.kind in "iuf" else None


def read(source: Source, overrides: Overrides) -> Content:
    head = io.BytesIO(source.peek(_MAX_HEADER_BYTES))
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
        shape, columns_first, dtype = read_header(head)
    except (SyntaxError, tokenize.TokenError, RecursionError):
        raise ValueError("its header is damaged") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save one complex array")
    stored = shape[::-1] if columns_first else shape
    is_planar = len(stored) == 2 and stored[0] == 2 < stored[1] and dtype.kind in "iuf"
    fault = f"it must hold a complex vector, or I and Q side by side; got {dtype} of shape {shape}"
    if dtype == np.float32 and len(shape) == 1:
        fault += "; if its samples are real, give --format rf32"
    if min(shape, default=0) < 0:
        raise ValueError(fault)
    if is_planar:
        overrides.ignore_format(source.label)
        part_dtype = dtype
        file = source.on_disk()
    else:
        part_dtype = overrides.dtype(source.label, part_of(dtype, stored), fault)
    size = math.prod(shape) * dtype.itemsize
    source.skip(head.tell())
    source.require(size)
    if is_planar:
        return Content(_interleaved(file, head.tell(), size // 2, part_dtype), part_dtype)
    return Content(raw.promised_blocks(source, part_dtype, size), part_dtype)


def _interleaved(file: IO[bytes], start: int, size: int, dtype: np.dtype[Any]) -> Iterator[Samples]:
    """Yield the samples of a file that holds `size` bytes of I, and then as many of Q."""
    step = BLOCK_SAMPLES * dtype.itemsize
    for at in range(0, size, step):
        pairs = np.empty((min(step, size - at) // dtype.itemsize, 2), dtype)
        for part in range(2):
            file.seek(start + part * size + at)
            pairs[:, part] = np.frombuffer(file.read(pairs.nbytes // 2), dtype)
        yield raw.decoded(pairs.tobytes(), dtype)
