import errno
import os
import subprocess
import sys

import pytest

from mcrim_fast.support import standard_streams


def test_a_pipe_with_no_reader_is_a_broken_pipe(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with pytest.raises(BrokenPipeError), standard_streams.writing_output():
            pipe.write(b"unheard")


def test_a_file_that_fails_is_no_broken_pipe(monkeypatch, tmp_path):
    with open(tmp_path / "log", "wb") as file:
        monkeypatch.setattr(sys, "stdout", file)
        with pytest.raises(OSError, match="drive is gone"), standard_streams.writing_output():
            raise OSError(errno.EINVAL, "the drive is gone")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_is_known():
    master, slave = os.openpty()
    with open(master, "rb"), open(slave, "w") as terminal:
        assert standard_streams.is_terminal(terminal)


@pytest.mark.slow
def test_python_exits_in_order_after_an_interrupted_read():
    code = """if True:
        import signal, sys, threading
        from mcrim_fast.support import standard_streams
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.platform = "win32"
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        try:
            standard_streams.binary_input().read(1)
        except KeyboardInterrupt:
            sys.exit(7)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as child:
        assert child.wait(60) == 7
