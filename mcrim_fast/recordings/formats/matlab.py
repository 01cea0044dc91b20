"""MATLAB's .mat: up to version 7 through SciPy, which loads a variable whole, and 7.3 through h5py."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mcrim_fast.recordings import archives
from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import BLOCK_SAMPLES, Capture, Content
from mcrim_fast.recordings.source import Source
from mcrim_fast.support.arrays import Samples

_MAX_LOADED_VALUES = 1 << 26  # SciPy holds them all in memory
_RATES = ("fs", "samplerate", "samprate", "samplingrate")
_CENTERS = ("fc", "centerfreq", "centerfrequency", "centrefrequency")
_NUMERIC = ("double", "single", "int", "uint")


def _loaded(source: Source, member: str | None) -> Mapping[str, Any]:
    import scipy.io

    file: Any = source.on_disk()
    try:
        sizes = {name: math.prod(shape) for name, shape, kind in scipy.io.whosmat(file) if kind.startswith(_NUMERIC)}
        wanted = [name for name, size in sizes.items() if member not in sizes or name == member or size == 1]
        total = sum(sizes[name] for name in wanted)
        variables = scipy.io.loadmat(file, variable_names=wanted) if total <= _MAX_LOADED_VALUES else None
    except Exception as error:  # SciPy raises whatever the damage leads to
        raise ValueError(f"it is damaged or is no MAT-file: {error}") from None
    if variables is None:
        raise ValueError(
            f"it declares {total:,} values, and {_MAX_LOADED_VALUES:,} are loaded at most; save it with -v7.3"
        )
    return {name: value for name, value in variables.items() if name in wanted and isinstance(value, np.ndarray)}


def _mapped(source: Source) -> Mapping[str, Any]:
    """Map the datasets that lie in the file itself, and none that links to another."""
    import h5py

    try:
        file = source.stack.enter_context(h5py.File(source.on_disk(), "r"))
        own = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"it is damaged or is no MAT-file: {error}") from None
    return {name: v for name, v in own.items() if isinstance(v, h5py.Dataset) and not (v.external or v.is_virtual)}


def _is_complex(array: Any) -> bool:
    return bool(array.dtype.kind == "c" or array.dtype.names == ("real", "imag"))


def _is_stream(array: Any) -> bool:
    """A stream is a complex vector, or two real ones side by side."""
    if _is_complex(array):
        width = 1
    elif array.dtype.kind in "iuf":
        width = 2
    else:
        return False
    return len(array.shape or ()) == 2 and min(array.shape) == width < max(array.shape)


def _blocks(array: Any) -> Iterator[Samples]:
    is_upright = array.shape[0] > array.shape[1]
    for start in range(0, max(array.shape), BLOCK_SAMPLES):
        block = slice(start, start + BLOCK_SAMPLES)
        part = array[block] if is_upright else array[:, block].T
        dtype = part.dtype["real"] if part.dtype.names else part.real.dtype
        yield raw.decoded(part.tobytes(), dtype)


def read(source: Source, overrides: Overrides) -> Content:
    overrides.ignore_format(source.label)
    member = overrides.member
    variables = _mapped(source) if source.peek(10) == b"MATLAB 7.3" else _loaded(source, member)
    streams = [name for name, array in variables.items() if _is_stream(array)]
    if member is None:
        streams = [name for name in streams if _is_complex(variables[name])] or streams
    if not streams:
        raise ValueError("it holds no complex vector, and no two columns of I and Q")
    scalars = {
        name.lower().replace("_", ""): array[()].item()
        for name, array in variables.items()
        if array.size == 1 and array.dtype.kind in "iuf"
    }

    def scalar(names: tuple[str, ...], check: Callable[[str, Any], float | None]) -> float | None:
        for name in names:
            if name in scalars:
                return check(f"its variable {name}", scalars[name])
        return None

    blocks = _blocks(variables[archives.picked(streams, member)])
    rate = scalar(_RATES, overrides.rate)
    center_hz = scalar(_CENTERS, overrides.own_center)
    return Content(blocks, None, rate, [Capture(0, center_hz)])
