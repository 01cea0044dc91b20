"""The client of rtl_tcp: a greeting of 12 bytes, then samples; a command is a byte and a big-endian word."""

import itertools
import socket
import struct
import time
import warnings
from collections.abc import Iterator

import numpy as np

from mcrim_fast.recordings import names
from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.live import buffer
from mcrim_fast.recordings.recording import Event
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples

_SET_CENTER = 1
_SET_RATE = 2
_SET_MANUAL_GAIN = 3
_SET_GAIN = 4
_GREETING_BYTES = 12
# SDRplay's rsp_tcp in extended mode goes on with "RSP0", four words, the sample format, and more that we do not use.
_RSP_MARK = b"RSP0"
_RSP_ABOUT = struct.Struct(">20xI21x")
_RSP_16_BITS = 2


def commands(rate: float, center_hz: float | None, gain_db: float | None) -> bytes:
    words = {_SET_RATE: checks.count("the sample rate for rtl_tcp", rate, 1, 2**32 - 1)}
    if not names.is_rtl_sdr_rate(rate):
        warnings.warn(
            f"an RTL-SDR ignores a sample rate of {rate:g}; it takes 225e3 to 300e3, or 900e3 to 3.2e6", stacklevel=1
        )
    if center_hz is not None:
        words[_SET_CENTER] = round(checks.number("the centre for rtl_tcp", center_hz, 0, 2**32 - 1))
    if gain_db is None:
        words[_SET_MANUAL_GAIN] = 0
    else:
        tenths_db = round(10 * checks.number("gain_db", gain_db, -100, 100))
        words[_SET_MANUAL_GAIN] = 1
        words[_SET_GAIN] = tenths_db % 2**32
    return b"".join(struct.pack(">BI", command, word) for command, word in words.items())


def _received(connection: socket.socket) -> Iterator[bytes]:
    last = time.monotonic()
    while True:
        try:
            data = connection.recv(1 << 18)
        except TimeoutError:
            if time.monotonic() - last > buffer.STALL_SECONDS:
                raise TimeoutError(f"nothing came for {buffer.STALL_SECONDS:g} s") from None
            yield b""
            continue
        if not data:
            raise ConnectionError("the server closed the connection")
        yield data
        last = time.monotonic()


def _fill(head: bytearray, size: int, pieces: Iterator[bytes]) -> Iterator[Samples]:
    """Add to `head` until it has `size` bytes. Empty blocks are yielded meanwhile, so that reading can be stopped."""
    while len(head) < size:
        head += next(pieces)
        yield np.empty(0, np.complex64)


def _blocks(connection: socket.socket, settings: bytes, format: str | None) -> Iterator[Samples]:
    head = bytearray()
    pieces = _received(connection)
    for nothing in _fill(head, _GREETING_BYTES, pieces):
        if not b"RTL0".startswith(head[:4]):
            raise ConnectionError(f"this is no rtl_tcp server: it began with {bytes(head[:_GREETING_BYTES])!r}")
        yield nothing
    connection.sendall(settings)
    del head[:_GREETING_BYTES]
    yield from _fill(head, len(_RSP_MARK), pieces)
    if head.startswith(_RSP_MARK):
        yield from _fill(head, _RSP_ABOUT.size, pieces)
        if _RSP_ABOUT.unpack_from(head) == (_RSP_16_BITS,):
            format = format or "cs16"
        del head[: _RSP_ABOUT.size]
    yield from raw.blocks_of(itertools.chain([bytes(head)], pieces), raw.dtype_of(format or "cu8"))


def events(name: str, host: str, port: int, format: str | None, settings: bytes) -> Iterator[Event]:
    try:
        with socket.create_connection((host, port), buffer.STALL_SECONDS) as connection:
            connection.settimeout(buffer.POLL_SECONDS)
            yield from _blocks(connection, settings, format)
    except OSError as error:
        raise type(error)(f"{name}: {error.strerror or error}") from None
