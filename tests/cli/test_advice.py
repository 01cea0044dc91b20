"""A radio whose crystal is off, and the advice that leads to its frames."""

import re

import numpy as np
import pytest
from airwaves import at_snr, noise, shifted, stretched
from command_helpers import packets

from mcrim_fast import Modem, Transmitter, recordings
from mcrim_fast.cli import trials

CENTER = 868e6


def record(rng, ppm, offset_hz=0, sf=7, rate=1e6, count=3, lead=0):
    """A slow crystal tunes low, and takes fewer samples of a frame. Returns the frames' true period."""
    frame = np.pad(at_snr(Transmitter(Modem(sf), sample_rate=rate).frame(b"off"), 15), 20_000)
    air = shifted(np.pad(np.tile(frame, count), (lead, 0)), offset_hz - CENTER * ppm * 1e-6, rate)
    air = stretched(air, ppm)
    recordings.write("a.cf32", air + noise(rng, air.size, rate), rate)
    return frame.size / rate


@pytest.mark.parametrize(("ppm", "sf", "count"), [(-50, 7, 3), (120, 8, 3), (-70, 12, 1)])
def test_the_measured_ppm_is_advised_and_finds_the_frames(run, rng, ppm, sf, count):
    period_s = record(rng, ppm, 100e3, sf, count=count)
    command = f"rx a.cf32 --sf {sf} --center {CENTER} --frequency {CENTER + 100e3} --json"
    out, err = run(command)
    (advised,) = re.findall(r"run with --ppm (\S+);", err)
    assert (out, float(advised)) == ("", pytest.approx(ppm, abs=0.2))
    heard = packets(run(f"{command} --ppm {advised}")[0])
    assert [(p["crc_ok"], p["offset_hz"], p["frequency_hz"]) for p in heard] == [(True, 100e3, CENTER + 100e3)] * count
    assert all(abs(packet["cfo_hz"]) < 200 for packet in heard)
    assert np.diff([packet["time_s"] for packet in heard]) == pytest.approx([period_s] * (count - 1), abs=1e-6)


def test_advice_counts_the_ppm_that_was_given(run, rng):
    record(rng, -50)
    assert "run with --ppm -50.0;" in run(f"rx a.cf32 --center {CENTER} --ppm 50")[1]


def test_a_channel_at_the_edge_of_the_band_is_heard_from_as_near_as_can_be(run, rng):
    record(rng, -60, rate=250e3)
    heard = packets(run(f"rx a.cf32 --sample-rate 250e3 --center {CENTER} --ppm -60 --json")[0])
    assert [(packet["crc_ok"], round(packet["cfo_hz"], -2)) for packet in heard] == [(True, 0)] * 3


def test_without_a_centre_the_offset_is_advised(run, rng):
    record(rng, 50)
    (advised,) = re.findall(r"43.4 kHz below .* --offset-hz (\S+), .* --center and --ppm", run("rx a.cf32")[1])
    assert "3 packets" in run(f"rx a.cf32 --offset-hz {advised}")[1]
    assert "--ppm needs the centre" in run("rx a.cf32 --ppm 50", 2)[1]


def test_no_crystal_is_blamed_for_another_channel_or_for_noise(run, rng):
    record(rng, 0, 230e3)
    err = run(f"rx a.cf32 --center {CENTER}")[1]
    assert ("--offset-hz 2" in err, "--ppm" in err) == (True, False)
    recordings.write("a.cf32", noise(rng, 500_000, 1e6), 1e6)
    assert "out of range" not in run(f"rx a.cf32 --center {CENTER}")[1]


def test_frames_far_into_a_stream_get_their_advice_once_and_at_once(run, rng, monkeypatch):
    monkeypatch.setattr(trials, "_MIN_SAMPLES", 300_000)
    record(rng, -50, sf=9, lead=2_000_000, count=6)
    *_, advice, summary = run(f"rx a.cf32 --sf 9 --center {CENTER}")[1].splitlines()
    assert ("--ppm -50.0" in advice, "0 packets" in summary) == (True, True)


def test_an_advised_offset_is_one_that_fits_the_band(run, rng):
    record(rng, -70, rate=250e3)
    (advised,) = re.findall(r"--offset-hz (\S+),", run("rx a.cf32 --sample-rate 250e3")[1])
    assert "3 packets" in run(f"rx a.cf32 --sample-rate 250e3 --offset-hz {advised}")[1]


def test_channels_that_the_crystal_moves_past_the_edge(run, rng):
    record(rng, -50, 400e3)
    out, err = run(f"rx a.cf32 --center {CENTER} --ppm -50 --offset-hz 380e3,400e3,420e3 --json")
    assert [(packet["offset_hz"], round(packet["cfo_hz"], -2)) for packet in packets(out)] == [(400e3, 0)] * 3
    assert re.findall(r"offset of (\d+) Hz lies outside", err) == ["420000"]


@pytest.mark.parametrize("value", [0, 127, 255])
def test_constant_samples_are_named(run, value):
    np.full(400_000, value, np.uint8).tofile("a.cu8")
    assert "the samples are constant" in run("rx a.cu8")[1]


def test_clipped_samples_are_named(run, rng):
    iq = 1.4 * shifted(np.ones(100_000), -4e5, 1e6) + noise(rng, 100_000) / 30
    with pytest.warns(UserWarning, match="clipped"):
        recordings.write("a.cu8", iq, 1e6)
    err = run("rx a.cu8")[1]
    assert ("are clipped: lower the radio's gain" in err, "look like" in err) == (True, False)


@pytest.mark.parametrize(
    ("options", "header_says"),
    [
        ("--center 868M", "867,800,000"),
        ("--sample-rate 2M", "1,000,000"),
        ("--bandwidth 250k", "125,000"),
        ("--offset-hz 0", "100,000"),
        ("--sf 8", "7"),
        ("--tones 3", "2"),
        ("--center 867.8M --sample-rate 1M --bandwidth 125k --offset-hz 0,100k --sf 7,8 --tones 2", None),
    ],
)
def test_an_option_that_overrules_the_header_says_so(run, tmp_path, options, header_says):
    (tmp_path / "a").write_text("one")
    run("tx a a.sigmf-meta --center 867.8M --offset-hz 100k")
    said = re.findall(r"header says (\S+)", run(f"rx a.sigmf-meta {options}")[1])
    assert said == ([header_says] if header_says else [])
