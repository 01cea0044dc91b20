"""Servers of the tests' own, all on loopback."""

import contextlib
import socket
import struct
import subprocess
import threading

import zmq
from helpers import require_program

GREETING = b"RTL0" + struct.pack(">II", 5, 29)


@contextlib.contextmanager
def serving(serve):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def accept():
            with contextlib.suppress(OSError), server.accept()[0] as client:
                serve(client)

        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}"


@contextlib.contextmanager
def publishing(messages, kind=zmq.XPUB, close=False):
    with zmq.Context() as context, context.socket(kind) as publisher:
        port = publisher.bind_to_random_port("tcp://127.0.0.1")

        def publish():
            if messages and publisher.poll(300_000):
                for message in messages:
                    publisher.send_multipart(message if isinstance(message, list) else [message])
                if close:
                    publisher.close()

        (thread := threading.Thread(target=publish)).start()
        yield f"zmq://127.0.0.1:{port}"
        thread.join()


def built(source, library, *flags):
    """Compile a stand-in for a driver or a device."""
    compiler = "gcc" if source.suffix == ".c" else "g++"
    require_program(compiler)
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, *flags], check=True)
    return library
