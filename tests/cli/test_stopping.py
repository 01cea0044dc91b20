"""Signals, in real processes. Each job here would run for minutes, or for ever, if it were waited for."""

import os
import signal
import subprocess
import time

import pytest
from signalling import Command

from mcrim_fast import Curve


def stopped(line, ready, *signals, **options):
    """Exit status and messages, once `ready(process)` has returned and the signals are sent."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with Command(line.split(), text=True, **pipes, **options) as process:
        try:
            ready(process)
            for number in signals:
                process.send_signal(number)
                time.sleep(0.01)
            return process.wait(30), process.stderr.read()
        finally:
            process.kill()


@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT] * 20], ids=["term", "ctrl-c again and again"])
@pytest.mark.slow
def test_a_slow_block_is_not_waited_for(signals):
    line = "ber --tones 256 --ebn0 0,1 --max-seconds 1 --threads 1 --output curve.json"
    status, err = stopped(line, lambda process: process.stdout.readline(), *signals)
    assert (status, "Traceback" in err) == (130, False)
    assert Curve.load("curve.json").stopped_by[0] == "time"


@pytest.mark.parametrize("line", ["loopback", "ber", "info"])
def test_the_compiler_is_not_waited_for(tmp_path, line):
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    status, err = stopped(line, lambda process: process.stderr.readline(), signal.SIGINT, signal.SIGINT, env=cold)
    assert (status, "Traceback" in err) == (130, False)
    assert not list(tmp_path.rglob("*dechirp*"))


def test_ctrl_c_inside_a_c_callback_is_not_lost(python):
    code = """
        import ctypes, signal, time
        from mcrim_fast.cli import stopping
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with stopping.listening(), stopping.cut_short_after(0):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
            for _ in range(1000):
                time.sleep(0.01)
            print("lost")
        print(stopping.asked())
    """
    assert python(code) == "True"
