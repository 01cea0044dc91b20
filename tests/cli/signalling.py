"""The command in a process of its own, which can be sent Ctrl-C on every system."""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from helpers import COMMAND, hear_ctrl_c

# Windows sends Ctrl-C only to all programs of a console, the tests included, and handles it on a new thread of each.
# So there the child raises the signals that a file lists, on a thread that `threading` does not count.
RELAY = """
import _thread, runpy, signal, sys, time

def relay(numbers):
    while True:
        for number in numbers.read():
            signal.raise_signal(number)
        time.sleep(0.005)

signal.signal(signal.SIGINT, signal.default_int_handler)
_thread.start_new_thread(relay, (open(sys.argv.pop(1), "rb", buffering=0),))
runpy.run_module("mcrim_fast", run_name="__main__")
"""


class _Signalled(subprocess.Popen):
    def __init__(self, arguments, **options):
        super().__init__([*COMMAND, *arguments], preexec_fn=hear_ctrl_c, **options)


class _Relayed(subprocess.Popen):
    def __init__(self, arguments, **options):
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._numbers = Path(self._folder.name, "signals")
        self._numbers.touch()
        super().__init__([sys.executable, "-c", RELAY, self._numbers, *arguments], **options)

    def send_signal(self, number):
        with self._numbers.open("ab") as file:
            file.write(bytes([signal.Signals(number)]))

    def __exit__(self, *error):
        with self._folder:
            super().__exit__(*error)


Command = _Relayed if sys.platform == "win32" else _Signalled
