import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_helpers import write_frames
from signalling import Command

from mcrim_fast import Modem, Transmitter, recordings


@pytest.mark.parametrize(
    ("frames", "message", "kept"),
    [
        ([(0, b"b", 1, False), (0, b"f", 5, True)], "missing frames: 0, 2-4;", b"bf"),
        ([(0, b"a", 0, False)], "missing frames: 1 to the end;", b"a"),
        ([(0, b"z", 2**32 - 1, True)], "missing frames: 0-4294967294;", b"z"),
        ([(0, b"a", 0, True), (0, b"b", 0, True)], "more than one file", b"a"),
        ([(0, b"a", 0, True), (2, b"b", 0, True)], "users 0, 2 sent frames", b"a"),
    ],
)
def test_an_incomplete_file_is_named_and_replaces_nothing(run, frames, message, kept):
    write_frames(*frames)
    Path("copy").write_bytes(b"older")
    assert message in run("rx air.cf32 --output copy", 1)[1]
    assert (Path("copy").read_bytes(), Path("copy.partial").read_bytes()) == (b"older", kept)


def test_repeats_and_other_users_do_not_spoil_a_file(run):
    first, last = Transmitter(Modem(), 9).frames(b"ab", 1)
    recordings.write("air.cf32", [last, Transmitter(Modem()).frame(b"x"), first, last], 1e6)
    run("rx air.cf32 --output copy --user 9")
    assert Path("copy").read_bytes() == b"ab"


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--sample-rate 2e6", "run with --sample-rate 1000000"),
        ("--sf 8", "run with --sf 7"),
        ("--format cs16", "as ci16_le; if there should be some, check --format"),
        ("--format cu8", "as cu8; if there should be some, check --format"),
    ],
)
def test_wrong_options_give_advice(run, options, advice):
    write_frames((0, b"a", 0, True))
    out, err = run(f"rx air.cf32 {options}")
    assert (out, "0 packets" in err, advice in err) == ("", True, True)


def test_a_header_that_was_read_clears_the_options(run):
    Transmitter(Modem()).frame(bytes(100))[:40_000].tofile("air.cf32")
    _, err = run("rx air.cf32")
    assert "the settings are right" in err
    assert "check --format" not in err


def test_swapped_i_and_q_give_a_hint(run):
    Transmitter(Modem()).frame(b"mirror").view(np.float32).reshape(-1, 2)[:, ::-1].tofile("air.cf32")
    assert "run with --conjugate" in run("rx air.cf32")[1]
    assert "mirror" in run("rx air.cf32 --conjugate")[0]


def test_an_empty_recording(run):
    Path("air.cu8").touch()
    assert "0 packets" in run("rx air.cu8 --plot empty.png")[1]
    assert "all its frames are missing" in run("rx air.cu8 --output copy", 1)[1]


def test_a_failed_read_loses_nothing_before_it(run, monkeypatch):
    def blocks():
        yield Transmitter(Modem()).frame(b"kept")
        raise OSError("the disk went away")

    monkeypatch.setattr(recordings, "read", lambda *_, **__: recordings.Recording(blocks))
    assert "the disk went away" in run("rx air.cf32 --output copy", 2)[1]
    assert Path("copy").read_bytes() == b"kept"


@pytest.mark.parametrize(
    ("ending", "status"), [("end of input", 0), ("SIGINT", 130), ("SIGTERM", 130), ("closed pipe", 0)]
)
def test_a_live_pipe(ending, status):
    burst = np.pad(Transmitter(Modem(), sample_rate=250e3).frame(b"live"), (0, 60_000)).tobytes()
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with Command(["rx", "-", "--json", "--sample-rate", "250e3"], bufsize=0, **pipes) as process:
        for part in (burst[:1001], burst[1001:]):
            process.stdin.write(part)
        assert json.loads(process.stdout.readline())["crc_ok"]  # while the input is still open
        if ending.startswith("SIG"):
            process.send_signal(getattr(signal, ending))
        elif ending == "end of input":
            process.stdin.close()
        else:
            process.stdout.close()
            with pytest.raises(OSError if sys.platform == "win32" else BrokenPipeError):  # noqa: PT012
                for _ in range(100):
                    process.stdin.write(burst)
        assert process.wait(60) == status
        assert b"Traceback" not in process.stderr.read()


def test_the_plot_shows_the_samples_and_the_packets(run, monkeypatch):
    drawn = []
    monkeypatch.setattr("mcrim_fast.support.plots.save", lambda figure, _: drawn.append(figure))
    sender = Transmitter(Modem(), 3, offset_hz=2e5)
    recordings.write("air.cf32", np.pad(sender.frame(b"seen"), 20_000), 1e6)
    run("rx air.cf32 --offset-hz 2e5 --plot a.png")
    above, below = drawn[0].axes[:2]
    decibels = above.images[0].get_array()
    row, column = np.unravel_index(decibels.argmax(), decibels.shape)
    assert (row / len(decibels), column / decibels.shape[1]) == (
        pytest.approx(0.7, abs=0.07),
        pytest.approx(0.5, abs=0.3),
    )
    span = 0.02, 0.02 + sender.air_time(4)
    for axes, (low, high) in ((above, (137.5, 262.5)), (below, (2.65, 3.35))):
        (box,) = axes.collections[0].get_paths()
        np.testing.assert_allclose(box.get_extents().get_points().T, [span, (low, high)], rtol=0.01)


def test_a_stored_field_that_an_option_replaces_is_no_error(run):
    settings = {"offset_hz": "far", "users": 0, "bandwidth": "wide"}
    recordings.write("a.sigmf", Transmitter(Modem()).frame(b"a"), 1e6, settings=settings)
    assert "1 packet" in run("rx a.sigmf --offset-hz 0 --users 2 --bandwidth 125e3")[1]
