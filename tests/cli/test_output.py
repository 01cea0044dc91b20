"""Standard streams that are closed, full, redirected or no longer read."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest
from command_helpers import write_frames
from helpers import COMMAND

from mcrim_fast import Curve

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not os.path.exists("/dev/full"), reason="needs a POSIX shell and /dev/full"
)


def shell(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    line = line.replace("mcrim", shlex.join(COMMAND))
    done = subprocess.run(line, shell=True, text=True, timeout=300, env=environment, **options)
    return done.returncode, [line for line in (done.stderr or "").splitlines() if "compiling" not in line]


@pytest.fixture(autouse=True)
def _recording(_in_an_empty_folder):
    write_frames((0, b"a", 0, False), (0, b"b", 1, True))


@pytest.mark.parametrize(("fault", "status"), [("no reader", 0), (">/dev/full", 2), (">&-", 2), ("2>&-", 0)])
@pytest.mark.slow
def test_files_are_written_whatever_happens_to_the_table(fault, status):
    reader, writer = os.pipe()
    os.close(reader)
    ending, options = ("", {"stdout": writer, "stderr": writer}) if fault == "no reader" else (fault, {})
    for line in ("ber --ebn0 0:2 --output curve.json", "rx air.cf32 --output copy"):
        got, messages = shell(f"mcrim {line} {ending}", **options)
        assert got == status
        assert not status or messages[-1].startswith("mcrim: error: standard output: ")
    os.close(writer)
    assert (len(Curve.load("curve.json")), Path("copy").read_bytes()) == (3, b"ab")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mcrim rx - <&-", "standard input: Bad file descriptor"),
        ("mcrim tx air.cf32 - >&-", "standard output: Bad file descriptor"),
        ("mcrim tx air.cf32 - >/dev/full", "standard output: No space left"),
        ("mcrim --version >/dev/full", "standard output: No space left"),
        ("mcrim tx air.cf32 /dev/full --format cu8", "/dev/full: No space left"),
        ("ulimit -f 1000; mcrim tx air.cf32 big.sigmf", "big.sigmf: File too large"),
        ("ulimit -f 1000; mcrim tx air.cf32 big.wav", "big.wav: "),
        ("NUMBA_DISABLE_JIT=1 mcrim loopback", "unset NUMBA_DISABLE_JIT"),
        ("mcrim tx - air.cf32 <air.cf32", "air.cf32 is an input too"),
        ("mcrim channel air.cf32 - >>air.cf32", "standard output is an input too"),
        ("mcrim ber --output air.cf32 >>air.cf32", "takes what the command prints too"),
        ("mcrim ber --output a.png --plot a.png", "named for two outputs"),
        ("mcrim ber --checkpoint a.png --plot ./a.png", "named for two outputs"),
    ],
)
def test_one_line_names_the_cause_and_no_file_is_harmed(line, message):
    before = Path("air.cf32").read_bytes()
    status, messages = shell(line)
    assert (status, len(messages)) == (2, 1), messages
    assert message in messages[0]
    assert (os.listdir(), Path("air.cf32").read_bytes()) == (["air.cf32"], before)


@pytest.mark.parametrize(("name", "number"), [("/dev/stdout", 1), ("/dev/fd/5", 5)])
def test_an_open_descriptor_is_added_to(name, number):
    Path("log").write_text("yesterday\n")
    assert shell(f"mcrim rx air.cf32 --output {name} {number}>>log")[0] == 0
    assert Path("log").read_text().startswith("yesterday\n")
    assert Path("log").read_text().endswith("\nab")


def test_one_failed_output_does_not_cost_the_next(run):
    assert "/dev/full: No space" in run("ber --ebn0 0 --output /dev/full --output b.json --checkpoint b.json", 2)[1]
    assert "/dev/full: No space" in run("rx air.cf32 --output /dev/full --plot b.png", 2)[1]
    assert (len(Curve.load("b.json")), Path("b.png").exists()) == (1, True)
