"""KISS over TCP."""

import asyncio
import contextlib
import socket
import sys
import threading
import warnings

from mcrim_fast.link import kiss
from mcrim_fast.link.client import RETRY_S, Client
from mcrim_fast.link.outbox import Outbox

MAX_CLIENTS = 128
# The system's buffers. Left alone, the one for sending would hold hours of packets for a client that does not read.
_BUFFER_BYTES = {socket.SO_SNDBUF: 1 << 16, socket.SO_RCVBUF: 1 << 18}
_CLOSING_S = 5.0  # for which the count of unsent packets waits for the server's thread


class KissServer:
    """It takes its port at once, but lets clients in only from `listen` on."""

    def __init__(self, host: str, port: int, outbox: Outbox) -> None:
        self._outbox = outbox
        self._clients: dict[Client, asyncio.Task[None]] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._is_closed = False
        self._is_over = asyncio.Event()
        self._has_ended = threading.Event()
        self._unqueued = 0
        with contextlib.ExitStack() as undo:
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
                family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)  # as most clients do
                self._socket = undo.enter_context(socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP))
                if sys.platform != "win32":  # where it would let two programs share the port
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                for option, size in _BUFFER_BYTES.items():
                    self._socket.setsockopt(socket.SOL_SOCKET, option, size)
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
        try:
            asyncio.run(self._serve())
        finally:
            self._has_ended.set()

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        with self._socket:
            if self._is_closed:  # so early that `close` may have found no loop to tell
                return
            accepting = asyncio.create_task(self._accept(self._loop))
            await self._is_over.wait()
            accepting.cancel()
            await asyncio.wait([accepting])
            for task in self._clients.values():
                task.cancel()  # first, so that no packet moves on to the outbox once it has been counted
            self._unqueued = sum(client.count_unqueued() for client in self._clients)

    def _backlogs_bytes(self) -> int:
        return sum(len(client.backlog) for client in self._clients)

    async def _accept(self, loop: asyncio.AbstractEventLoop) -> None:
        self._socket.setblocking(False)
        while True:
            try:
                connection, _ = await loop.sock_accept(self._socket)
            except OSError:  # the client has given up already, or there are no descriptors to spare
                await asyncio.sleep(RETRY_S)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                connection.close()
                warnings.warn(f"a client was turned away, as {MAX_CLIENTS} are connected", stacklevel=1)
            else:
                client = Client(connection, self._outbox, self._backlogs_bytes)
                self._clients[client] = asyncio.create_task(self._serve_client(client))
            await asyncio.sleep(0)  # or a crowd at the door would keep the others from running

    async def _serve_client(self, client: Client) -> None:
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

    def count_unsent(self) -> int:
        """Close, and return how many packets clients have written that no station has taken."""
        self.close()
        if self._loop:
            self._has_ended.wait(_CLOSING_S)
        return self._unqueued + self._outbox.count

    def deliver(self, packet: bytes) -> None:
        """Give a packet to all clients. Any thread may call this."""
        if self._loop:
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._write_to_all, kiss.framed(packet))

    def _write_to_all(self, frame: bytes) -> None:
        for client in self._clients:
            client.give(frame)
