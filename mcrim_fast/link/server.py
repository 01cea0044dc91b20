"""KISS over TCP. Whatever one client does costs bounded memory and time, and does not hold up the others."""

import asyncio
import contextlib
import socket
import sys
import time
import warnings
from collections.abc import Iterable

from mcrim_fast.link import kiss
from mcrim_fast.link.fragments import MAX_PACKET_BYTES
from mcrim_fast.link.outbox import Outbox

MAX_CLIENTS = 128
_SOCKET_BYTES = 1 << 16  # of the system's buffers; left alone they grow to megabytes, which are hours on the air
_READ_BYTES = 1 << 14
_MAX_UNREAD_BYTES = 1 << 16  # that are kept for a client, beyond those buffers
_RETRY_S = 0.02  # while a client's queue is full
_REST_RATIO = 50  # a client rests so many times as long as its bytes took, so that a flood cannot starve the receiver


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


class KissServer:
    """It takes its port at once, but lets clients in only from `serve` on."""

    def __init__(self, host: str, port: int, outbox: Outbox) -> None:
        self._outbox = outbox
        self._clients: set[asyncio.StreamWriter] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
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
        """Serve the clients until `close` is called, from any thread."""
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        server = await asyncio.start_server(self._serve_client, sock=self._socket, limit=_READ_BYTES)
        await self._is_over.wait()
        server.close()

    def close(self) -> None:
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
            if client.transport.get_write_buffer_size() > _MAX_UNREAD_BYTES:
                _warn("a client does not read, so it misses packets")
            elif not client.is_closing():
                client.write(frame)

    async def _serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if len(self._clients) >= MAX_CLIENTS:
                _warn(f"a client was turned away, as {MAX_CLIENTS} are connected")
                return
            self._clients.add(writer)
            with contextlib.suppress(OSError, asyncio.CancelledError):  # it has gone, or we are closing
                await self._take_packets(reader)
        finally:
            self._clients.discard(writer)
            writer.transport.abort()

    async def _take_packets(self, reader: asyncio.StreamReader) -> None:
        deframer = kiss.Deframer(MAX_PACKET_BYTES)
        while data := await reader.read(_READ_BYTES):
            began_s = time.thread_time()
            packets = list(deframer.feed(data))
            rest_s = _REST_RATIO * (time.thread_time() - began_s)
            if deframer.too_long:
                _warn(f"a client's packet was dropped, as it has over {MAX_PACKET_BYTES:,} bytes")
            if deframer.malformed:
                _warn("a client's packet was dropped, as it is not escaped in the way of KISS")
            deframer.too_long = deframer.malformed = 0
            await self._queue(packets)
            await asyncio.sleep(rest_s)

    async def _queue(self, packets: Iterable[bytes]) -> None:
        """Nothing more is read while this waits, so TCP pushes back on the sender."""
        for packet in packets:
            while not self._outbox.offer(asyncio.current_task(), packet):
                await asyncio.sleep(_RETRY_S)
