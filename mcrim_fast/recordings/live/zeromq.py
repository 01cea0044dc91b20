"""A subscriber to GNU Radio's ZMQ PUB Sink. With "Pass Tags", a header numbers each message's samples."""

import dataclasses
import struct
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.recordings.formats import pmt, raw
from mcrim_fast.recordings.live import buffer
from mcrim_fast.recordings.recording import Capture, Event, is_same_rate, with_captures

_MAGIC = struct.pack("<HB", 0x5FF0, 1)
_MAX_MESSAGE_BYTES = 1 << 24
_MAX_QUEUED_MESSAGES = 256
_MAX_GAP_SAMPLES = 1 << 40


class Message(NamedTuple):
    first: int  # the number of its first sample
    tags: dict[int, dict[str, Any]]  # by their sample
    data: bytes


def parse(message: bytes) -> Message:
    reader = pmt.Reader(message)
    tags = dict[int, dict[str, Any]]()
    if reader.read(len(_MAGIC)) != _MAGIC:
        raise ValueError("a message lacks the header that the first one had")
    first, count = reader.unpack("<QQ")
    for _ in range(count):
        (sample,) = reader.unpack("<Q")
        key = reader.value()
        value = reader.value()
        reader.value()  # the tag's source
        tags.setdefault(sample, {})[str(key)] = value
    return Message(first, tags, reader.read())


def _messages(host: str, port: int) -> Iterator[bytes]:
    """ZeroMQ would try again for ever, and in silence, so a monitor reports what becomes of the connection."""
    import zmq
    from zmq.utils.monitor import recv_monitor_message

    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber, subscriber.get_monitor_socket() as monitor:
        subscriber.linger = 0
        subscriber.ipv6 = ":" in host
        subscriber.reconnect_ivl = 60_000
        subscriber.maxmsgsize = _MAX_MESSAGE_BYTES
        subscriber.rcvhwm = _MAX_QUEUED_MESSAGES
        subscriber.subscribe(b"")
        try:
            subscriber.connect(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            raise ConnectionError(str(error)) from None
        last = time.monotonic()
        seen = 0
        while True:
            over = seen & (zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
            if subscriber.poll(int(1000 * buffer.POLL_SECONDS)):
                yield subscriber.recv_multipart()[-1]  # any part before it is the sink's key
                last = time.monotonic()
                continue
            if over and not seen & zmq.EVENT_CONNECTED:
                raise ConnectionRefusedError("Connection refused, or no such host")
            if over and not seen & zmq.EVENT_HANDSHAKE_SUCCEEDED:
                raise ConnectionError("this is no ZeroMQ publisher")
            if over:
                raise ConnectionError("the publisher closed the connection")
            if time.monotonic() - last > buffer.STALL_SECONDS:
                doubt = "" if seen & zmq.EVENT_HANDSHAKE_SUCCEEDED else ", and no ZeroMQ publisher answered"
                raise TimeoutError(f"nothing came for {buffer.STALL_SECONDS:g} s{doubt}")
            while monitor.poll(0):
                seen |= recv_monitor_message(monitor)["event"]
            yield b""


class _Stream:
    def __init__(self, dtype: np.dtype[Any], rate: float | None) -> None:
        self._dtype = dtype
        self._rate = rate
        self._partial = b""
        self._tagged: bool | None = None
        self._sample_bytes = raw.sample_bytes(dtype)
        self._number_bytes = dtype.itemsize
        self._item_bytes = 0  # of what the headers count, once known: a sample, half of one, or a vector
        self._before: Message | None = None

    def _lost_before(self, message: Message) -> int:
        """A gap can only make items seem smaller than they are."""
        before = self._before
        self._before = message
        if before is None:
            return 0
        items = message.first - before.first
        if items <= 0:
            return 0
        if len(before.data) % (items * self._number_bytes) == 0:
            self._item_bytes = max(self._item_bytes, len(before.data) // items)
        lost = (self._bytes_of(items) - len(before.data)) // self._sample_bytes
        return lost if 0 < lost < _MAX_GAP_SAMPLES else 0

    def _bytes_of(self, items: int) -> int:
        return items * (self._item_bytes or self._sample_bytes)

    def events(self, message: bytes) -> Iterator[Event]:
        if self._tagged is None and message:
            self._tagged = message.startswith(_MAGIC)
        captures = []
        if self._tagged and message:
            parsed = parse(message)
            message = parsed.data
            lost = self._lost_before(parsed)
            if lost:
                yield Capture(lost=lost)
            for item in sorted(parsed.tags):
                sample = self._bytes_of(max(item - parsed.first, 0)) // self._sample_bytes
                captures.append(self._capture(sample, parsed.tags[item]))
        data = self._partial + message
        self._partial = data[len(data) - len(data) % self._sample_bytes :]
        known = [capture for capture in captures if (capture.center_hz, capture.time) != (None, None)]
        yield from with_captures([raw.decoded(data, self._dtype)], known)

    def _capture(self, sample: int, tags: dict[str, Any]) -> Capture:
        rate = tags.get("rx_rate")
        if self._rate and isinstance(rate, float) and not is_same_rate(rate, self._rate):
            mismatch = f"the stream's tags give a sample rate of {rate:g}, and not {self._rate:g}"
            warnings.warn(f"{mismatch}; if they are right, give that as --sample-rate", stacklevel=1)
            self._rate = None
        return dataclasses.replace(pmt.capture_of(tags), sample=sample)


def events(name: str, host: str, port: int, dtype: np.dtype[Any], rate: float | None) -> Iterator[Event]:
    stream = _Stream(dtype, rate)
    try:
        for message in _messages(host, port):
            yield from stream.events(message)
    except (OSError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None
