"""SDRangel's .sdriq."""

import struct
from typing import Any

import numpy as np

from mcrim_fast.recordings import containers
from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Capture, Content, plausible_time
from mcrim_fast.recordings.source import Source

_HEADER = struct.Struct("<IQQI8x")
_DTYPES: dict[int, np.dtype[Any]] = {16: np.dtype("<i2"), 24: np.dtype("<i4")}  # by the bits of I, and of Q


def read(source: Source, overrides: Overrides) -> Content:
    head = source.read(_HEADER.size)
    if containers.kind_of(head) != "SDRangel":
        raise ValueError("its header fails SDRangel's checksum")
    rate, center, start, bits = _HEADER.unpack(head)
    dtype = overrides.dtype(source.label, _DTYPES.get(bits), f"its samples must have 16 or 24 bits; got {bits}")
    is_24_in_32_bits = bits == 24 and dtype == _DTYPES[bits]
    gain = np.float32(256 if is_24_in_32_bits else 1)
    time = plausible_time(start / 1000 if start > 1e11 else start)  # older releases count seconds
    capture = Capture(0, overrides.own_center("its centre", center) or None, time)
    blocks = (block * gain for block in raw.next_blocks(source, dtype))
    return Content(blocks, None, overrides.rate("its sample rate", rate), [capture])
