"""SDRangel's .sdriq."""

import struct
from typing import Any

import numpy as np

from mcrim_fast.recordings import containers, raw
from mcrim_fast.recordings.recording import Capture, Content, plausible_time
from mcrim_fast.recordings.source import Source
from mcrim_fast.recordings.wishes import Wishes

_HEADER = struct.Struct("<IQQI8x")
_KINDS: dict[int, np.dtype[Any]] = {16: np.dtype("<i2"), 24: np.dtype("<i4")}  # by the bits of I, and of Q


def read(source: Source, wishes: Wishes) -> Content:
    if containers.kind_of(head := source.read(_HEADER.size)) != "SDRangel":
        raise ValueError("its header fails SDRangel's checksum")
    rate, center, start, bits = _HEADER.unpack(head)
    kind = wishes.kind(source.label, _KINDS.get(bits), f"its samples must have 16 or 24 bits; got {bits}")
    gain = np.float32(256 if bits == 24 and kind == _KINDS[bits] else 1)
    time = plausible_time(start / 1000 if start > 1e11 else start)  # older releases count seconds
    capture = Capture(0, wishes.own_center("its centre", center) or None, time)
    blocks = (block * gain for block in raw.next_blocks(source, kind))
    return Content(blocks, None, wishes.rate("its sample rate", rate), [capture])
