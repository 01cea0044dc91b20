"""Packets are cut into frames, and joined again. docs/frame.md defines the format."""

import collections
import dataclasses
import secrets
import struct
import warnings
from typing import NamedTuple

from mcrim_fast.radio import Packet
from mcrim_fast.radio.frame import MAX_BYTES, Message

MAX_PACKET_BYTES = 1500
_MARK = 0xA  # the upper half of a frame's first byte; the lower half is the version
_VERSION = 1
_HEADER = struct.Struct(">BI")  # that byte, and the packet's number
_NUMBERS = 1 << 32
_FRAGMENT_BYTES = MAX_BYTES - _HEADER.size
_MAX_FRAGMENTS = MAX_PACKET_BYTES // _FRAGMENT_BYTES
_REMEMBERED_PACKETS = 4096  # that were sent or delivered; an echo or a copy comes far sooner
_MAX_INCOMPLETE_PACKETS = 256  # eight for each of 32 senders; the one that has waited longest makes room
_MAX_OVERTAKEN_PACKETS = 16  # more than fit into the receiver's longest delay


class Cutter:
    """Numbers begin at random, so that a sender who restarts does not take up those of its last run."""

    def __init__(self, first_number: int | None = None) -> None:
        self._next_number = secrets.randbelow(_NUMBERS) if first_number is None else first_number
        self._sent: collections.deque[int] = collections.deque(maxlen=_REMEMBERED_PACKETS)

    def cut(self, packet: bytes) -> list[Message]:
        if not 0 < len(packet) <= MAX_PACKET_BYTES:
            raise ValueError(f"a packet must have 1 to {MAX_PACKET_BYTES} bytes; got {len(packet)}")
        header = _HEADER.pack(_MARK << 4 | _VERSION, self._next_number)
        self._sent.append(self._next_number)
        self._next_number = (self._next_number + 1) % _NUMBERS
        pieces = [packet[first : first + _FRAGMENT_BYTES] for first in range(0, len(packet), _FRAGMENT_BYTES)]
        return [Message(header + piece, index, index == len(pieces) - 1) for index, piece in enumerate(pieces)]

    def has_sent(self, number: int) -> bool:
        return number in self._sent.copy()  # a copy, since another thread may be cutting


class Name(NamedTuple):
    """It tells a packet from all others."""

    user: int
    number: int

    def earlier(self, count: int) -> "Name":
        return Name(self.user, (self.number - count) % _NUMBERS)


class Fragment(NamedTuple):
    name: Name
    position: int
    is_last: bool
    data: bytes
    snr_db: float


def fragment_of(frame: Packet) -> Fragment | None:
    """Return what a frame holds, or None if it is damaged or is no part of a packet, as those of `mcrim tx` are not."""
    is_plain = frame.crc_ok and frame.file_check is None
    if not is_plain or frame.sequence is None or len(frame.payload) <= _HEADER.size:
        return None
    first_byte, number = _HEADER.unpack_from(frame.payload)
    mark, version = divmod(first_byte, 16)
    data = frame.payload[_HEADER.size :]
    if mark != _MARK:
        return None
    if version != _VERSION:
        warnings.warn(f"user {frame.user} sends packets of version {version}, and we read {_VERSION}", stacklevel=1)
        return None
    if frame.sequence >= _MAX_FRAGMENTS or not (frame.last or len(data) == _FRAGMENT_BYTES):
        return None
    return Fragment(Name(frame.user, number), frame.sequence, frame.last, data, frame.snr_db)


@dataclasses.dataclass(frozen=True)
class Joined:
    name: Name
    data: bytes
    snr_db: float  # of its weakest frame
    began_s: float


class Joiner:
    """Gives each packet whole and once. Its frames may come in any order, and between those of others.

    A frame that was hard to decode comes up to `max_delay_s` late. So a packet whose predecessor has not been given
    waits until that long after its own start. The first to come from a sender does too, since it may be the second.
    """

    def __init__(self, max_delay_s: float) -> None:
        self._max_delay_s = max_delay_s
        self._incomplete: collections.OrderedDict[Name, dict[int, Fragment]] = collections.OrderedDict()
        self._waiting: dict[Name, Joined] = {}
        self._delivered: collections.OrderedDict[Name, None] = collections.OrderedDict()

    def add(self, fragment: Fragment, began_s: float) -> None:
        """`began_s` is the start of its frame, which is after the end of any earlier packet."""
        name = fragment.name
        if name in self._delivered or name in self._waiting:
            return
        fragments = self._incomplete.pop(name, {})
        fragments[fragment.position] = fragment
        last = max(fragments.values(), key=lambda one: one.position)
        if last.is_last and len(fragments) == last.position + 1:
            data = b"".join(fragments[position].data for position in sorted(fragments))
            self._waiting[name] = Joined(name, data, min(one.snr_db for one in fragments.values()), began_s)
            return
        self._incomplete[name] = fragments
        if len(self._incomplete) > _MAX_INCOMPLETE_PACKETS:
            self._incomplete.popitem(last=False)

    def take(self, now_s: float) -> list[Joined]:
        """Return the packets whose turn has come."""
        taken = []
        while packet := next((one for one in self._waiting.values() if self._is_due(one, now_s)), None):
            taken.append(self._waiting.pop(packet.name))
            self._delivered[packet.name] = None
            if len(self._delivered) > _REMEMBERED_PACKETS:
                self._delivered.popitem(last=False)
        return taken

    def _is_due(self, packet: Joined, now_s: float) -> bool:
        earlier = [packet.name.earlier(count) for count in range(1, _MAX_OVERTAKEN_PACKETS + 1)]
        if any(name in self._waiting for name in earlier):
            return False
        return earlier[0] in self._delivered or now_s >= packet.began_s + self._max_delay_s
