"""Ctrl-C ends every public call in KeyboardInterrupt, and in nothing else."""

import io
import signal
import subprocess
import sys
import textwrap
import threading
import time

import pytest
from helpers import hear_ctrl_c

from mcrim_fast import Modem, simulate
from mcrim_fast.jit import compiling
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.read_ahead import ReadAhead
from mcrim_fast.support import sharing

CALLS = """
import numpy as np
from mcrim_fast import *
from mcrim_fast import baselines, channel

modem, gateway = Modem(), Gateway(Modem(), 2)
bits = np.random.default_rng(0).integers(0, 2, 8 * modem.bits_per_symbol)
noisy = channel.apply(modem, modem.modulate(bits), 3, seed=0)
senders = [Transmitter(modem, user, 250e3) for user in range(2)]
air = np.pad(senders[0].frame(b"one"), (900, 0)) + np.pad(senders[1].frame(b"two"), (0, 900))
air = channel.add_noise(air, 0.1, 0)
receiver = Receiver(modem, 2, 250e3)
band = WidebandReceiver([modem], [0, 40e3], 2, 250e3, threads=2)

def received(listener):
    listener.flush()  # of the stream that the last interruption cut
    return sorted(packet.payload for packet in listener.feed(air) + listener.flush())

calls = {
    "modem": lambda: (modem.demodulate(noisy).tolist(), modem.soft_bits(noisy).tolist()),
    "baseline": lambda: simulate(baselines.PSKLoRa(), 3, max_symbols=100, threads=1).ber.tolist(),
    "gateway": lambda: simulate(gateway, 3, Nakagami(3), max_symbols=100, threads=2).ber.tolist(),
    "transmitter": lambda: senders[0].frame(b"one").tolist(),
    "receiver": lambda: received(receiver),
    "wideband": lambda: received(band),
}
"""
AT_EVERY_CALL = """
import sys, warnings
warnings.simplefilter("ignore")
sys.unraisablehook = lambda _: None  # as with any Ctrl-C, one that lands in a finaliser is lost

def run(call, on_place):
    def profile(frame, event, _):
        if event == "call" and frame.f_back:
            on_place((frame.f_code, frame.f_back.f_code, frame.f_back.f_lineno))
    sys.setprofile(profile)
    try:
        return call()
    finally:
        sys.setprofile(None)

def is_ours(place):
    return "mcrim_fast" in place[1].co_filename

for name, call in calls.items():
    expected, places, interruptions = call(), {}, 0
    run(call, places.setdefault)
    for place in filter(is_ours, places):
        def interrupt(here):
            if here == place:
                raise KeyboardInterrupt
        try:
            run(call, interrupt)
        except KeyboardInterrupt:
            interruptions += 1
    assert call() == expected, name
    assert interruptions > 10, name
print(received(receiver))
"""


@pytest.mark.slow
def test_an_interruption_wherever_python_is_entered(python):
    """That includes the Python code that Numba runs while it hands back a kernel's result."""
    assert python(CALLS + AT_EVERY_CALL) == "[b'one', b'two']"


def test_no_kernel_that_has_run_returns_an_array_inside_a_tuple(python):
    code = """
        import gc, numba
        for call in calls.values():
            call()
        kernels = [item for item in gc.get_objects() if isinstance(item, numba.core.dispatcher.Dispatcher)]
        entries = [kernel for kernel in kernels if kernel.targetoptions.get("nogil") and kernel.signatures]
        for kernel in entries:
            for result in (signature.return_type for signature in kernel.nopython_signatures):
                is_nested = isinstance(result, numba.types.BaseTuple) and "array" in str(result)
                assert not (is_nested or isinstance(result, numba.types.BaseNamedTuple)), kernel
        print(len(entries))
    """
    assert int(python(CALLS + textwrap.dedent(code))) > 20


@pytest.mark.parametrize("result", ["np.zeros(2, np.float32), 1", "Pair(1, 2)", "(1, Pair(1, 2))", "[1, 2]"])
def test_a_new_kernel_with_such_a_result_is_refused(python, tmp_path, result):
    code = f"""
        import collections
        import numpy as np
        from mcrim_fast.jit.options import kernel
        Pair = collections.namedtuple("Pair", "first second")

        @kernel
        def careless():
            return {result}

        try:
            careless()
        except TypeError as error:
            print(error)
    """
    assert "must return scalars or one array" in python(code, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_real_signals_at_random_moments(rng):
    loop = """
        import os, sys, warnings
        warnings.simplefilter("ignore")

        def ask_again(lost):
            # Python discards what is raised in a weak reference's callback, and its own thread pool has one.
            is_ours = str(getattr(lost.object, "__module__", "")).startswith("mcrim_fast")
            if is_ours or lost.exc_type is not KeyboardInterrupt:
                os._exit(1)
            os.write(1, b"again\\n")

        sys.unraisablehook = ask_again
        expected = {name: call() for name, call in calls.items()}
        for name in list(calls) * 40:
            try:
                print(flush=True)
                while True:
                    assert calls[name]() == expected[name]
            except KeyboardInterrupt:
                pass
    """
    command = [sys.executable, "-c", CALLS + textwrap.dedent(loop)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=hear_ctrl_c) as child:
        while child.stdout.readline():
            time.sleep(rng.uniform(0.01, 0.05))
            child.send_signal(signal.SIGINT)
    assert child.returncode == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate(Modem(), 3, max_symbols=100, threads=2),
        lambda: compiling.interruptibly(int),
        lambda: sharing.Task(int).offer(threads=2),
        lambda: next(buffered(iter([]), 0)),
        lambda: ReadAhead(io.BytesIO()).keeping(1, None).__enter__(),
    ],
    ids=["a sweep", "the compiler", "a helper", "a live source", "a pipe"],
)
def test_an_interruption_while_a_thread_starts(call, monkeypatch):
    """In `threading`, Ctrl-C can land after a wait has given up its lock, and before it has taken it back."""

    def wait(event, timeout=None):
        with event._cond:
            event._cond.release()
            raise KeyboardInterrupt

    simulate(Modem(), 3, max_symbols=100, threads=2)  # or the sweep would meet the compiler first
    monkeypatch.setattr(sharing, "_helpers", sharing._helpers.__wrapped__)
    monkeypatch.setattr(threading.Event, "wait", wait)
    with pytest.raises(KeyboardInterrupt):
        call()
