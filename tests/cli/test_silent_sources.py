"""Ctrl-C ends a command whose source sends nothing."""

import contextlib
import io
import os
import signal
import sys
import threading
import time
from pathlib import Path

import pytest
import zmq
from live_helpers import GREETING, serving

from mcrim_fast.recordings.live import buffer

SETTLING_S = 0.2  # for the command to be inside its wait; too little can only let a fault pass
PATIENCE_S = 15  # then the source ends, so that a command that ignores Ctrl-C fails the test and does not hang it

pytestmark = pytest.mark.slow


class Keyboard:
    """Presses Ctrl-C once the source has gone silent."""

    def __init__(self):
        self.released = threading.Event()
        self.was_ignored = False

    def press_and_wait(self):
        time.sleep(SETTLING_S)
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)  # Windows, too, raises it on another thread than the main one
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        self.was_ignored = not self.released.wait(PATIENCE_S)


@pytest.fixture
def keyboard(monkeypatch):
    monkeypatch.setattr(buffer, "STALL_SECONDS", 2 * PATIENCE_S)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    keyboard = Keyboard()
    yield keyboard
    keyboard.released.set()
    signal.signal(signal.SIGINT, before)


@contextlib.contextmanager
def pipe_that_goes_silent(content, keyboard):
    drained = threading.Event()
    reader, writer = os.pipe()
    os.write(writer, content)

    class Watched(io.FileIO):
        taken = 0

        def readinto(self, space):
            if self.taken == len(content):
                drained.set()
            size = super().readinto(space)
            self.taken += size
            return size

    def send_nothing():
        drained.wait()
        keyboard.press_and_wait()
        os.close(writer)

    sender = threading.Thread(target=send_nothing, daemon=True)
    sender.start()
    with io.TextIOWrapper(io.BufferedReader(Watched(reader))) as stream:
        yield stream
        keyboard.released.set()
        sender.join()


@pytest.mark.parametrize("size", [0, 2000], ids=["from the start", "after some bytes"])
@pytest.mark.parametrize("line", ["rx -", "tx - a.cf32", "channel - a.cf32", "loopback -"])
def test_a_pipe(run, monkeypatch, keyboard, line, size):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(size))))
    run("rx -")  # or Ctrl-C would come while the kernels load
    with pipe_that_goes_silent(bytes(size), keyboard) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        run(line, 130)
        assert not keyboard.was_ignored
    assert not list(Path().iterdir())


@pytest.mark.parametrize("sent", [b"", GREETING + bytes(2000)], ids=["from the start", "after some bytes"])
def test_rtl_tcp(run, keyboard, sent):
    def serve(client):
        client.sendall(sent)
        keyboard.press_and_wait()

    with serving(serve) as address:
        run(f"rx rtl_tcp://{address}", 130)
    assert not keyboard.was_ignored


def test_zeromq(run, keyboard):
    def publish_nothing(publisher):
        with publisher:
            if publisher.poll(300_000):
                keyboard.press_and_wait()

    with zmq.Context() as context:
        publisher = context.socket(zmq.XPUB)
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(target=publish_nothing, args=[publisher], daemon=True)
        thread.start()
        run(f"rx zmq://127.0.0.1:{port}", 130)
        keyboard.released.set()
        thread.join()
    assert not keyboard.was_ignored
