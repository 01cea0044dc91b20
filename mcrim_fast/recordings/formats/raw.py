"""Samples with no header: interleaved I and Q, or real ones. A sample type is the dtype of I and Q, or a `real` one."""

import contextlib
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcrim_fast.recordings import containers
from mcrim_fast.recordings.recording import BLOCK_SAMPLES, Content
from mcrim_fast.recordings.source import Source
from mcrim_fast.support import checks, files
from mcrim_fast.support.arrays import AnyArray, Floats, Samples, read_only
from mcrim_fast.support.standard_streams import is_terminal


def real(number: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type of real samples, which are one such number each."""
    return np.dtype([("real", number)])


def is_real(dtype: np.dtype[Any]) -> bool:
    return dtype.names == ("real",)


def number_of(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype["real"] if is_real(dtype) else dtype


def sample_bytes(dtype: np.dtype[Any]) -> int:
    return dtype.itemsize if is_real(dtype) else 2 * dtype.itemsize


FORMATS: dict[str, np.dtype[Any]] = {
    "cf32": np.dtype("<f4"),
    "cs16": np.dtype("<i2"),
    "cs8": np.dtype("i1"),
    "cu8": np.dtype("u1"),
    "rf32": real(np.dtype("<f4")),
    "rs16": real(np.dtype("<i2")),
}
INT24 = {"<": np.dtype([("little", "V3")]), ">": np.dtype([("big", "V3")])}  # by byte order
_MIN_PEAK_STEPS = 1.5  # of an integer format; under it, all values round to 0 or ±1
_ENDINGS = {
    **{name: name for name in (*FORMATS, "cu16", "cs32", "cu32", "cf64")},
    **dict.fromkeys(["cfile", "fc32", "raw", "complex"], "cf32"),
    **dict.fromkeys(["sc16", "ci16", "c16", "complex32s"], "cs16"),  # Universal Radio Hacker counts both parts' bits
    **dict.fromkeys(["sc8", "ci8", "c8", "complex16s"], "cs8"),
    "complex16u": "cu8",
    "complex32u": "cu16",
}


def implied_by(name: str) -> str | None:
    return _ENDINGS.get(Path(name).suffix.lower()[1:])


def format_of(name: str, format: str | None) -> str:
    if format is None:
        format = "cf32" if name == "-" else implied_by(name)
    if format is None:
        raise ValueError(
            f"the ending does not say what it holds; give --format ({', '.join(FORMATS)}), or use .sigmf or .wav"
        )
    return format


def dtype_of(format: str) -> np.dtype[Any]:
    """Return the sample type of a format such as "cs16", "ci16_be" or "rf32"."""
    parts = re.fullmatch(r"([cr])(f32|f64|[siu](?:8|16|32))(_le|_be)?", format) if isinstance(format, str) else None
    if not parts:
        rule = f"one of {', '.join(map(repr, FORMATS))}, or a type of SigMF"
        raise ValueError(f"format must be {rule}; got {checks.shown(format)}")
    if format == "rf64":
        raise ValueError("the format rf64 is a kind of WAV, which needs no --format; for real doubles, give rf64_le")
    domain, number, ending = parts.groups()
    order = ">" if ending == "_be" else "<"
    letter = number[0].replace("s", "i")
    bits = int(number[1:])
    dtype = np.dtype(f"{order}{letter}{bits // 8}")
    return real(dtype) if domain == "r" else dtype


def datatype_of(dtype: np.dtype[Any]) -> str:
    """Spell a sample type as SigMF does."""
    if is_real(dtype):
        return f"r{datatype_of(number_of(dtype))[1:]}"
    if dtype.names:
        return "ci24_le" if dtype == INT24["<"] else "ci24_be"
    order = {"<": "_le", ">": "_be"}.get(dtype.str[0], "")
    return f"c{dtype.kind}{8 * dtype.itemsize}{order}"


def _zero_and_full_scale(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Unsigned samples are centred between two values, as an RTL-SDR's are."""
    full_scale = 2.0 ** (8 * dtype.itemsize - 1)
    zero = full_scale - 0.5 if dtype.kind == "u" else 0
    return zero, full_scale


def decoded(data: bytes, dtype: np.dtype[Any]) -> Samples:
    """Return the whole samples among these bytes. Real ones get a Q of 0."""
    whole_bytes = len(data) - len(data) % sample_bytes(dtype)
    floats = _scaled(np.frombuffer(data, number_of(dtype), whole_bytes // dtype.itemsize))
    return floats.astype(np.complex64) if is_real(dtype) else floats.view(np.complex64)


def _scaled(values: AnyArray) -> Floats:
    dtype = values.dtype
    if dtype.names:
        triples = values.view(np.uint8).reshape(-1, 3)
        lowest_first = triples if dtype == INT24["<"] else triples[:, ::-1]
        values = np.pad(lowest_first, ((0, 0), (1, 0))).view("<i4").ravel()
        dtype = values.dtype
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind == "f" or dtype.itemsize == 8:  # no converter has 64 bits, so those have no full scale
            return values.astype(np.float32)
    zero, full_scale = _zero_and_full_scale(dtype)
    floats: AnyArray = values.astype(np.float32 if dtype.itemsize < 4 else np.float64)
    if zero:
        floats -= zero
    floats *= 1 / full_scale
    return floats.astype(np.float32, copy=False)


def blocks_of(pieces: Iterable[bytes], dtype: np.dtype[Any]) -> Iterator[Samples]:
    """The pieces may be cut anywhere, also between an I and its Q."""
    width = sample_bytes(dtype)
    partial = b""
    for piece in pieces:
        data = partial + piece
        partial = data[len(data) - len(data) % width :]
        yield decoded(data, dtype)
    if partial:
        warnings.warn(f"the last {len(partial)} bytes are part of a sample, and are left out", stacklevel=1)


def next_blocks(source: Source, dtype: np.dtype[Any], size: float = math.inf) -> Iterator[Samples]:
    return blocks_of(source.pieces(size, BLOCK_SAMPLES * sample_bytes(dtype)), dtype)


def promised_blocks(source: Source, dtype: np.dtype[Any], size: int) -> Iterator[Samples]:
    """Yield the samples in the next `size` bytes, and raise ValueError if there are fewer."""
    start = source.position
    yield from next_blocks(source, dtype, size)
    if source.position - start < size:
        raise ValueError(f"its header promises {size:,} bytes, and {source.position - start:,} follow")


def _stored_floats(block: AnyArray, dtype: np.dtype[Any]) -> Floats:
    samples = read_only(block, np.complex64)
    return samples.real.copy() if is_real(dtype) else samples.view(np.float32)


def quantised(block: AnyArray, dtype: np.dtype[Any]) -> AnyArray:
    """Convert samples to interleaved I and Q of this type; or to I alone, if it is a real one."""
    floats: AnyArray = _stored_floats(block, dtype)
    dtype = number_of(dtype)
    if dtype.kind != "f":
        zero, full_scale = _zero_and_full_scale(dtype)
        limits = np.iinfo(dtype)
        steps = np.nan_to_num(floats).clip(-1, 1) * full_scale + zero
        floats = np.rint(steps).clip(limits.min, limits.max)
    return floats.astype(dtype, copy=False)


def with_level_check(blocks: Iterable[AnyArray], dtype: np.dtype[Any]) -> Iterator[AnyArray]:
    """Yield the blocks as they are, and then warn if they were too strong or too weak for this type."""
    clipped = 0
    peak = 0.0
    for block in blocks:
        if number_of(dtype).kind != "f":
            sizes = np.abs(_stored_floats(block, dtype))
            clipped += sizes.size - int(np.count_nonzero(sizes <= 1))
            peak = max(peak, float(np.fmax.reduce(sizes, initial=0)))
        yield block
    if clipped:
        warnings.warn(f"{clipped} values were NaN or beyond ±1, and were clipped", stacklevel=1)
    _, full_scale = _zero_and_full_scale(dtype)
    steps = peak * full_scale
    if 0 < steps < _MIN_PEAK_STEPS:
        cause = f"the largest value is {steps:.2g} times the step of {8 * dtype.itemsize} bits"
        warnings.warn(f"{cause}, so little or nothing of the signal is left; raise the level", stacklevel=1)


def encoded(blocks: Iterable[AnyArray], dtype: np.dtype[Any]) -> Iterator[AnyArray]:
    return (quantised(block, dtype) for block in with_level_check(blocks, dtype))


def read(source: Source, format: str | None) -> Content:
    containers.check_bare(source, format is not None)
    dtype = dtype_of(format_of(source.name, format))
    return Content(next_blocks(source, dtype), dtype)


def write(name: str, blocks: Iterable[AnyArray], format: str) -> None:
    implied = implied_by(name)
    if implied not in (None, format):
        warnings.warn(f"{name} will hold {format}, though its ending stands for {implied}", stacklevel=1)
    with contextlib.ExitStack() as stack:
        if name == "-":
            if is_terminal(sys.stdout):
                raise ValueError("samples do not go to a terminal; pipe them on, or name a file")
            file: IO[bytes] = sys.stdout.buffer
            stack.enter_context(files.standard_output())
        else:
            draft = stack.enter_context(files.replacing(name))
            file = stack.enter_context(open(draft, "wb"))
        for values in encoded(blocks, FORMATS[format]):
            file.write(values.data)
            file.flush()
