import os
import threading
from pathlib import Path

import numpy as np
import pytest
from command_helpers import packets

from mcrim_fast import Modem, Transmitter, recordings
from mcrim_fast.cli import listening
from mcrim_fast.jit import ahead
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.live import rtl_tcp


def frame(payload, offset_hz, sf=7):
    return np.pad(Transmitter(Modem(sf), offset_hz=offset_hz, code="rs").frame(payload), 10_000)


def test_lists_of_channels_and_spreading_factors(run):
    recordings.write("a.cf32", [frame(b"a", -2e5), frame(b"b", 2e5, 9)], 1e6)
    options = "--sf 7:9 --offset-hz -200e3,0,200e3 --threads 2"
    heard = packets(run(f"rx a.cf32 {options} --json --plot a.png")[0])
    assert [(p["sf"], p["offset_hz"], p["frequency_hz"], p["time_utc"]) for p in heard] == [
        (7, -2e5, None, None),
        (9, 2e5, None, None),
    ]
    title, _, last = run(f"rx a.cf32 {options} --centre 868e6")[0].splitlines()
    assert (title.split()[-5:], last.split()[-4:]) == (
        ["sf", "offset", "Hz", "MHz", "payload"],
        ["9", "200000", "868.200000", "b"],
    )


def test_a_channel_is_followed_and_no_frame_is_joined_across_a_hop(run):
    cut = frame(b"cut", 1e5)
    parts = [np.r_[frame(b"a", 1e5), cut[:30_000]], cut[30_000:], frame(b"far", 0), frame(b"b", -2e5)]
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    places = zip(starts, (868e6, 868.001e6, 433e6, 868.3e6), (1.7e9, None, None, 1.7e9 + 60), strict=False)
    recordings.write("a.sigmf", parts, 1e6, captures=[Capture(*place) for place in places])
    heard = [packet for packet in packets(run("rx a.sigmf --frequency 868.1e6 --json")[0]) if packet["crc_ok"]]
    assert [(p["payload_hex"], p["frequency_hz"], p["time_utc"]) for p in heard] == [
        ("61", 868.1e6, "2023-11-14T22:13:20.010064Z"),
        ("62", 868.1e6, "2023-11-14T22:14:20.010064Z"),
    ]
    assert heard[1]["time_s"] == pytest.approx(starts[3] / 1e6 + 0.010064, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--frequency 868e6", "add --center"),
        ("--frequency 868e6,869e6 --center 868e6", "869 MHz lies outside the band"),
        ("--frequency 868e6 --offset-hz 0", "not both"),
        ("--offset-hz 0,600e3", "got 600000"),
        ("--offset-hz 0:1e9", "1 to 256"),
        ("--sf 7,7", "sf must differ"),
        ("--sf 7.5", "sf must be an integer"),
        ("--gain 3", "only rtl_tcp"),
        ("--member a", "this is neither"),
    ],
)
def test_a_bad_plan_gives_one_line(run, options, message):
    Path("a.cf32").touch()
    (line,) = run(f"rx a.cf32 {options}", 2)[1].splitlines()
    assert message in line


def test_what_was_assumed_is_said_and_seconds_end_the_run(run):
    recordings.write("a.cf32", [frame(b"a", 0)] * 3, 1e6)
    assert "assuming 1e+06 samples a second" in run("rx a.cf32")[1]
    err = run(f"rx {Path('a.cf32').rename('g_868.3M_1000k.cf32')} --seconds 0.06")[1]
    assert "1000000 samples a second and a centre of 868.3 MHz, from its name" in err
    assert "1 packet in 0.06 s" in err


def test_another_sample_type_is_named(run):
    recordings.write("a.cs16", frame(b"a", 0), 1e6)
    assert "look like ci16_le (--format cs16)" in run("rx a.cs16 --format cf32")[1]
    assert "look like" not in run("rx a.cs16 --sf 8")[1]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_falling_behind_a_pipe_is_said_once_and_loses_nothing(run, monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(listening, "time", type("Slow", (), {"monotonic": lambda: next(clock)}))
    recordings.write("whole.wav", [frame(b"a", 0)] * 12, 1e6)
    assert "keep up" not in run("rx whole.wav")[1]
    os.mkfifo("a.wav")
    threading.Thread(target=Path("a.wav").write_bytes, args=[Path("whole.wav").read_bytes()], daemon=True).start()
    err = run("rx a.wav")[1]
    assert (err.count("cannot keep up"), "12 packets" in err) == (1, True)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_emptied_while_kernels_compile(run, monkeypatch):
    recordings.write("whole.cf32", [frame(b"a", 0)] * 12, 1e6)
    os.mkfifo("a.cf32")
    radio = threading.Thread(target=Path("a.cf32").write_bytes, args=[Path("whole.cf32").read_bytes()], daemon=True)
    radio.start()
    is_held_back = []

    def compile_until_all_is_sent():
        radio.join(30)
        is_held_back.append(radio.is_alive())

    monkeypatch.setattr(ahead, "prepare_to_listen", compile_until_all_is_sent)
    assert "12 packets" in run("rx a.cf32")[1]
    assert is_held_back == [False]


def test_kernels_are_ready_before_a_radio_on_the_network_is_opened(run, monkeypatch):
    steps = []

    def connect(*_):
        steps.append("opened")
        yield from ()

    monkeypatch.setattr(ahead, "prepare_to_listen", lambda: steps.append("prepared"))
    monkeypatch.setattr(rtl_tcp, "events", connect)
    run("rx rtl_tcp://127.0.0.1:1234")
    assert steps == ["prepared", "opened"]
