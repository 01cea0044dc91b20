"""KISS over TCP. Whatever one client does costs bounded memory and time, and does not hold up the others."""

import asyncio
import contextlib
import socket
import sys
import time
import warnings

from mcrim_fast.link import kiss
from mcrim_fast.link.fragments import MAX_PACKET_BYTES
from mcrim_fast.link.outbox import Outbox

MAX_CLIENTS = 128
_SOCKET_BYTES = 1 << 16  # of the system's buffers; left alone they grow to megabytes, which are hours on the air
_READ_BYTES = 1 << 14
_MAX_UNREAD_BYTES = 1 << 16  # that are kept for a client, beyond those buffers
_RETRY_S = 0.02  # while a client's queue is full
_REST_RATIO = 50  # a client rests so many times as long as its bytes took, so that a flood cannot starve the receiver
_MAX_REST_S = 0.25  # so that one garbage collection, times that ratio, does not stall a client


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


class _Client:
    """Its two directions fail apart: what a client sent before it left is read, though it can be given nothing."""

    def __init__(self, connection: socket.socket, outbox: Outbox, loop: asyncio.AbstractEventLoop) -> None:
        self._connection = connection
        self._outbox = outbox
        self._outbox_key = object()  # not the client itself, whose buffers its queued packets would keep alive
        self._loop = loop
        self._unread = bytearray()
        self._has_unread = asyncio.Event()

    async def serve(self) -> None:
        with self._connection:
            writing = asyncio.create_task(self._write())
            try:
                with contextlib.suppress(OSError):
                    await self._read()
            finally:
                writing.cancel()
                await asyncio.wait([writing])

    def give(self, frame: bytes) -> None:
        if len(self._unread) > _MAX_UNREAD_BYTES:
            _warn("a client does not read, so it misses packets")
        else:
            self._unread += frame
            self._has_unread.set()

    async def _write(self) -> None:
        with contextlib.suppress(OSError):
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while await self._has_unread.wait():
                self._has_unread.clear()
                frames = bytes(self._unread)
                await self._loop.sock_sendall(self._connection, frames)
                del self._unread[: len(frames)]

    async def _read(self) -> None:
        deframer = kiss.Deframer(MAX_PACKET_BYTES)
        while data := await self._loop.sock_recv(self._connection, _READ_BYTES):
            began_s = time.thread_time()
            packets = list(deframer.feed(data))
            rest_s = min(_REST_RATIO * (time.thread_time() - began_s), _MAX_REST_S)
            if deframer.too_long:
                _warn(f"a client's packet was dropped, as it has over {MAX_PACKET_BYTES:,} bytes")
            if deframer.malformed:
                _warn("a client's packet was dropped, as it is not escaped in the way of KISS")
            deframer.too_long = deframer.malformed = 0
            for packet in packets:
                # Nothing is read meanwhile, so TCP pushes back.
                while not self._outbox.offer(self._outbox_key, packet):
                    await asyncio.sleep(_RETRY_S)
            await asyncio.sleep(rest_s)


class KissServer:
    """It takes its port at once, but lets clients in only from `listen` on."""

    def __init__(self, host: str, port: int, outbox: Outbox) -> None:
        self._outbox = outbox
        self._clients: dict[_Client, asyncio.Task[None]] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._is_closed = False
        self._is_over = asyncio.Event()
        with contextlib.ExitStack() as undo:
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
                family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)  # as most clients do
                self._socket = undo.enter_context(socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP))
                if sys.platform != "win32":  # where it would let two programs share the port
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                    self._socket.setsockopt(socket.SOL_SOCKET, option, _SOCKET_BYTES)
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                self._socket.bind(address)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                raise OSError(f"cannot serve on {host}, port {port}: {cause}; see --host and --port") from None
            undo.pop_all()
        self.host, self.port = self._socket.getsockname()[:2]

    def listen(self) -> None:
        try:
            self._socket.listen(MAX_CLIENTS)
        except OSError as error:
            raise OSError(f"cannot serve on {self.host}, port {self.port}: {error.strerror}") from None

    def serve(self) -> None:
        """Serve the clients until `close` has been called, from any thread and at any time."""
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        with self._socket:
            if self._is_closed:  # so early that `close` may have found no loop to tell
                return
            accepting = asyncio.create_task(self._accept(self._loop))
            await self._is_over.wait()
            accepting.cancel()
            await asyncio.wait([accepting])

    async def _accept(self, loop: asyncio.AbstractEventLoop) -> None:
        self._socket.setblocking(False)
        while True:
            try:
                connection, _ = await loop.sock_accept(self._socket)
            except OSError:  # the client has given up already, or there are no descriptors to spare
                await asyncio.sleep(_RETRY_S)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                connection.close()
                _warn(f"a client was turned away, as {MAX_CLIENTS} are connected")
            else:
                client = _Client(connection, self._outbox, loop)
                self._clients[client] = asyncio.create_task(self._serve_client(client))
            await asyncio.sleep(0)  # or a crowd at the door would keep the others from running

    async def _serve_client(self, client: _Client) -> None:
        try:
            await client.serve()
        finally:
            del self._clients[client]

    def close(self) -> None:
        self._is_closed = True
        if self._loop:
            with contextlib.suppress(RuntimeError):  # it has ended already
                self._loop.call_soon_threadsafe(self._is_over.set)
        else:
            self._socket.close()

    def deliver(self, packet: bytes) -> None:
        """Give a packet to all clients. Any thread may call this."""
        if self._loop:
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._write_to_all, kiss.framed(packet))

    def _write_to_all(self, frame: bytes) -> None:
        for client in self._clients:
            client.give(frame)
