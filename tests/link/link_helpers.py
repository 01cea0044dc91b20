"""A KISS client that shares no code with the server, and `mcrim tnc` in a process of its own."""

import contextlib
import re
import socket
import subprocess

from signalling import Command

PATIENCE_S = 60  # only turns a hang into a failure


def escaped(packet):
    return b"".join({0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}.get(byte, bytes([byte])) for byte in packet)


class Client:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self._unread = b""

    def send(self, *packets):
        self.socket.sendall(b"".join(b"\xc0\x00" + escaped(packet) + b"\xc0" for packet in packets))

    def receive(self):
        while not (found := re.match(rb"\xc0+\x00([^\xc0]*)\xc0", self._unread)):
            data = self.socket.recv(4096)
            assert data, "the server has closed the connection"
            self._unread += data
        self._unread = self._unread[found.end() :]
        return re.sub(rb"\xdb(.)", lambda pair: {b"\xdc": b"\xc0", b"\xdd": b"\xdb"}[pair[1]], found[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


@contextlib.contextmanager
def tnc(device, *options, stations=1, **process_options):
    """Yield the process and its ports, once it serves them."""
    arguments = ["tnc", device, "--port", "0", *map(str, options)]
    with Command(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **process_options) as process:
        try:
            ports = []
            said = ""
            while len(ports) < stations:
                line = process.stderr.readline()
                assert line, said
                said += line
                ports += map(int, re.findall(r"serves KISS on 127\.0\.0\.1, port (\d+)", line))
            yield process, ports
        finally:
            process.kill()
