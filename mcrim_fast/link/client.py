"""One client of the KISS server. Whatever it does costs bounded memory and time, and does not hold up the others."""

import asyncio
import collections
import contextlib
import math
import socket
import time
import warnings
from collections.abc import Callable

from mcrim_fast.link import kiss
from mcrim_fast.link.fragments import MAX_PACKET_BYTES
from mcrim_fast.link.outbox import Outbox

RETRY_S = 0.02  # while a queue is full
# What a client has written is safe only once we have read it: if it leaves, its system may throw the rest away. It
# does so at once if we write to it. So we read ahead into a backlog, and before we write, further than such a rest.
BACKLOG_BYTES = 1 << 20
MAX_BACKLOG_BYTES = 1 << 23
_MAX_ALL_BACKLOGS_BYTES = 1 << 26
_RECEIVE_BYTES = 1 << 18
_RECEIVE_REST_S = 0.001  # so that a trickle of single bytes cannot starve the receiver
_BULK_BYTES = 1 << 14  # after a read of so many, more may be on their way
_BULK_PAUSE_S = 0.3  # after which none are; TCP takes 0.2 s to notice that a full buffer has room again
_DEFRAME_BYTES = 1 << 14
_MAX_UNREAD_BYTES = 1 << 16  # that are kept for a client, beyond the system's buffers
_REST_RATIO = 50  # a client rests so many times as long as its bytes took, so that a flood cannot starve the receiver
_MAX_REST_S = 0.25  # so that one garbage collection, times that ratio, does not stall a client


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


class Client:
    """Its two directions fail apart: what a client sent before it left is queued, though it can be given nothing."""

    def __init__(self, connection: socket.socket, outbox: Outbox, all_backlogs_bytes: Callable[[], int]) -> None:
        self._connection = connection
        self._outbox = outbox
        self._outbox_key = object()  # not the client itself, whose buffers its queued packets would keep alive
        self._all_backlogs_bytes = all_backlogs_bytes
        self.backlog = bytearray()
        self._has_backlog = asyncio.Event()  # or has ended
        self._has_ended = False
        self._was_reset = False
        self._was_held_back = False
        self._bulk_until_s = 0.0
        self._deframer = kiss.Deframer(MAX_PACKET_BYTES)
        self._packets: collections.deque[bytes] = collections.deque()  # that wait for room in the outbox
        self._unread = bytearray()
        self._has_unread = asyncio.Event()

    async def serve(self) -> None:
        with self._connection:
            helpers = [asyncio.create_task(work) for work in (self._receive(), self._write())]
            try:
                await self._queue_packets()
            finally:
                for task in helpers:
                    task.cancel()
                await asyncio.wait(helpers)

    def give(self, frame: bytes) -> None:
        if self._has_ended:
            return
        if len(self._unread) > _MAX_UNREAD_BYTES:
            _warn("a client does not read, so it misses packets")
        else:
            self._unread += frame
            self._has_unread.set()

    def count_unqueued(self) -> int:
        """Return how many of its packets have not reached the outbox. This reads the last of them, so it ends it."""
        limit_bytes = len(self.backlog) + MAX_BACKLOG_BYTES
        with contextlib.suppress(OSError):
            if self._was_held_back or time.monotonic() < self._bulk_until_s:
                self._connection.settimeout(_BULK_PAUSE_S)
            while len(self.backlog) < limit_bytes and (data := self._connection.recv(_RECEIVE_BYTES)):
                self.backlog += data
        return len(self._packets) + self._deframer.count_begun(self.backlog)

    def _has_room(self) -> bool:
        if self._all_backlogs_bytes() >= _MAX_ALL_BACKLOGS_BYTES:
            return not self.backlog
        return len(self.backlog) < (MAX_BACKLOG_BYTES if self._unread else BACKLOG_BYTES)

    async def _receive(self) -> None:
        loop = asyncio.get_running_loop()
        read_at_s = -math.inf
        try:
            while data := await loop.sock_recv(self._connection, _RECEIVE_BYTES):
                self.backlog += data
                self._has_backlog.set()
                read_at_s = time.monotonic()
                if len(data) >= _BULK_BYTES:
                    self._bulk_until_s = read_at_s + _BULK_PAUSE_S
                await asyncio.sleep(0 if len(data) >= _BULK_BYTES else _RECEIVE_REST_S)
                while not self._has_room():  # TCP pushes back meanwhile
                    self._was_held_back = True
                    await asyncio.sleep(RETRY_S)
        except OSError:
            self._was_reset = True
        was_writing = time.monotonic() < read_at_s + _BULK_PAUSE_S or self._deframer.is_cut_off(self.backlog)
        if self._was_reset and was_writing:
            _warn("a client's connection was reset as it was writing, so its last packets may be lost")
        self._has_ended = True
        self._has_backlog.set()

    def _has_written_more(self) -> bool:
        try:
            return bool(self._connection.recv(1, socket.MSG_PEEK))
        except BlockingIOError:
            if time.monotonic() < self._bulk_until_s:
                return True
            self._was_held_back = False
            return False

    async def _write(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while await self._has_unread.wait():
                while self._has_room() and self._has_written_more():
                    await asyncio.sleep(_RECEIVE_REST_S)
                self._has_unread.clear()
                frames = bytes(self._unread)
                await loop.sock_sendall(self._connection, frames)
                del self._unread[: len(frames)]
        except OSError:
            self._was_reset = True

    async def _queue_packets(self) -> None:
        while self.backlog or not self._has_ended:
            if not self.backlog:
                self._has_backlog.clear()
                await self._has_backlog.wait()
            began_s = time.thread_time()
            self._deframe_some()
            rest_s = min(_REST_RATIO * (time.thread_time() - began_s), _MAX_REST_S)
            while self._packets:
                if self._outbox.offer(self._outbox_key, self._packets[0]):
                    self._packets.popleft()
                else:
                    await asyncio.sleep(RETRY_S)
            await asyncio.sleep(rest_s)

    def _deframe_some(self) -> None:
        deframer = self._deframer
        self._packets.extend(deframer.feed(bytes(self.backlog[:_DEFRAME_BYTES])))
        del self.backlog[:_DEFRAME_BYTES]
        if deframer.too_long:
            _warn(f"a client's packet was dropped, as it has over {MAX_PACKET_BYTES:,} bytes")
        if deframer.malformed:
            _warn("a client's packet was dropped, as it is not escaped in the way of KISS")
        deframer.too_long = deframer.malformed = 0
