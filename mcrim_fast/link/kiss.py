"""KISS, the framing between a packet program and its modem (Chepponis and Karn, 1987)."""

import re
from collections.abc import Iterator

_FEND = b"\xc0"  # ends a frame
_FESC = b"\xdb"
_ESCAPED_FEND = b"\xdb\xdc"
_ESCAPED_FESC = b"\xdb\xdd"
_DATA_ON_PORT_0 = b"\x00"  # a frame's first byte: the port in the upper half, and the command in the lower
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")


def framed(packet: bytes) -> bytes:
    escaped = packet.replace(_FESC, _ESCAPED_FESC).replace(_FEND, _ESCAPED_FEND)
    return _FEND + _DATA_ON_PORT_0 + escaped + _FEND


class Deframer:
    """Finds the packets in a stream of bytes, in bounded memory. Commands and other ports are passed over."""

    def __init__(self, max_packet_bytes: int) -> None:
        self._max_packet_bytes = max_packet_bytes
        # Enough to tell that a frame is too long, even if all its bytes are escaped.
        self._kept_bytes = len(_DATA_ON_PORT_0) + 2 * (max_packet_bytes + 1)
        self._frame: bytes | None = None  # so far; None before the first FEND
        self.too_long = 0  # packets that were dropped
        self.malformed = 0

    def feed(self, data: bytes) -> Iterator[bytes]:
        first, *later = data.split(_FEND)
        if self._frame is not None:
            self._frame = (self._frame + first)[: self._kept_bytes]
        for piece in later:
            frame = self._frame
            self._frame = piece[: self._kept_bytes]
            if frame and frame.startswith(_DATA_ON_PORT_0) and (packet := self._unescaped(frame[1:])):
                yield packet

    def count_begun(self, data: bytearray) -> int:
        """Return how many packets are under way or begin in these further bytes, without taking them."""
        before = b"" if self._frame is None else _FEND + self._frame
        return (before + data).count(_FEND + _DATA_ON_PORT_0)

    def is_cut_off(self, data: bytearray) -> bool:
        """Return whether a stream that ends with these further bytes ends within a frame."""
        return not data.endswith(_FEND) if data else bool(self._frame)

    def _unescaped(self, escaped: bytes) -> bytes | None:
        packet = escaped.replace(_ESCAPED_FEND, _FEND).replace(_ESCAPED_FESC, _FESC)
        if len(packet) > self._max_packet_bytes:
            self.too_long += 1
        elif _BAD_ESCAPE.search(escaped):
            self.malformed += 1
        else:
            return packet
        return None
