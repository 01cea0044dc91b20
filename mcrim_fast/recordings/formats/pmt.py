"""GNU Radio's serialised values (PMTs), and the stream tags among them that place samples in time and frequency."""

import contextlib
import io
import struct
from collections.abc import Mapping
from typing import Any

from mcrim_fast.recordings.recording import Capture, checked_center, plausible_time

_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_SYMBOL = 2
_COMPLEX = 5
_PAIRS = (7, 9)
_SEQUENCES = (8, 12)
_UNIFORM = 10
_ITEM_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # of uniform vectors
_MAX_DEPTH = 32


class Reader(io.BytesIO):
    def take(self, size: int) -> bytes:
        data = self.read(size)
        if len(data) < size:
            raise ValueError("a GNU Radio header is cut short")
        return data

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        """A chain of pairs, such as a dictionary, becomes a list that ends in its last tail."""
        items = []
        tag = self.take(1)[0]
        if depth > _MAX_DEPTH:
            raise ValueError("a GNU Radio header is nested too deeply")
        while tag in _PAIRS:
            items.append(self.value(depth + 1))
            tag = self.take(1)[0]
        last = self._plain(tag, depth)
        return [*items, last] if items else last

    def dictionary(self) -> dict[str, Any]:
        value = self.value()
        pairs = value if isinstance(value, list) else []
        return {pair[0]: pair[1] for pair in pairs if isinstance(pair, list) and isinstance(pair[0], str)}

    def _plain(self, tag: int, depth: int) -> Any:
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self.unpack(_NUMBERS[tag])[0]
        if tag == _SYMBOL:
            return self.take(*self.unpack(">H")).decode("utf-8", "replace")
        if tag == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if tag in _SEQUENCES:
            return tuple(self.value(depth + 1) for _ in range(*self.unpack(">I")))
        if tag == _UNIFORM:
            item_type, count, padding = self.unpack(">BIB")
            if item_type < len(_ITEM_SIZES):
                return self.take(padding + count * _ITEM_SIZES[item_type])[padding:]
        raise ValueError(f"a GNU Radio header holds a value of the unknown type {tag}")


def capture_of(tags: Mapping[str, Any]) -> Capture:
    """Read the time and the centre from tags by UHD's convention, which other sources follow."""
    match tags.get("rx_time"):
        case (int(whole), float(fraction)):
            time = plausible_time(whole + fraction)
        case _:
            time = None
    with contextlib.suppress(ValueError, TypeError):  # the samples are good without it
        return Capture(0, checked_center("rx_freq", tags.get("rx_freq")), time)
    return Capture(0, None, time)
