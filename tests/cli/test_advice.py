"""Settings that miss a signal, and the advice that leads to its frames."""

import re
import subprocess

import numpy as np
import pytest
import soundfile
from airwaves import at_snr, noise, shifted, stretched
from command_helpers import packets
from signalling import Command

from mcrim_fast import Modem, Transmitter, recordings
from mcrim_fast.cli.advice import excerpts, spectra
from mcrim_fast.cli.advice.adviser import Adviser
from mcrim_fast.cli.advice.guesses import Doubts
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.recordings.recording import Pause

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


def test_without_a_centre_the_offset_is_remedy(run, rng):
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


def burst(rng, snr_db, sf=7, rate=1e6, bandwidth=125e3, offset_hz=0, user=0, size=0):
    """One frame in the middle of so many samples of noise, or of a few more than it needs."""
    frame = at_snr(Transmitter(Modem(sf), user, rate, bandwidth, offset_hz).frame(b"found"), snr_db)
    air = np.pad(frame, max((size - frame.size) // 2, 20_000))
    return air + noise(rng, air.size, rate * 125e3 / bandwidth)


def remedy(run, command):
    """Return the first remedy, once it has brought the frame."""
    out, err = run(command)
    assert out == ""
    options = re.search(r"run with (--[^;,\n]*)", err)[1]
    assert "found" in run(f"{command} {options}")[0]
    return options.split()


@pytest.mark.parametrize(
    ("sender", "option", "value"),
    [
        ({"sf": 5}, "--sf", 5),
        ({"sf": 11}, "--sf", 11),
        ({"bandwidth": 62.5e3}, "--bandwidth", 62.5e3),
        ({"bandwidth": 500e3}, "--bandwidth", 500e3),
        ({"rate": 2.048e6}, "--sample-rate", 2.048e6),
        ({"offset_hz": -410e3}, "--offset-hz", -410e3),
        ({"user": 9}, "--users", 10),
    ],
)
def test_one_wrong_setting_is_named_for_a_frame_under_the_noise(run, rng, sender, option, value):
    burst(rng, -7 - 3 * (sender.get("sf", 7) - 7), **sender).tofile("a.cf32")
    name, number = remedy(run, "rx a.cf32 --users 4")
    assert (name, float(number)) == (option, pytest.approx(value, rel=1e-3))


@pytest.mark.parametrize(("sf", "rate", "offset_hz"), [(6, 2.4e6, 700e3), (10, 1.92e6, -333e3)])
def test_all_wrong_settings_are_named_for_a_strong_frame_beside_a_spike(run, rng, sf, rate, offset_hz):
    (burst(rng, 6, sf, rate, offset_hz=offset_hz).conj() + np.float32(10)).tofile("a.cf32")
    *options, carrier_hz = remedy(run, "rx a.cf32")
    assert options == ["--conjugate", "--sample-rate", f"{rate:.0f}", "--sf", str(sf), "--offset-hz"]
    assert float(carrier_hz) == pytest.approx(offset_hz, abs=100)


def test_the_rate_is_doubted_only_where_no_header_gives_it(run, rng):
    air = burst(rng, 10, bandwidth=250e3) / 100
    for name in ("a.cf32", "a.wav"):
        recordings.write(name, air, 1e6)
    assert re.search("--bandwidth 250000; or .* --sample-rate 500000$", run("rx a.cf32")[1])
    assert run("rx a.wav")[1].endswith("run with --bandwidth 250000\n")


def test_a_needless_mirror_is_named(run, rng):
    burst(rng, 0, 8).tofile("a.cf32")
    assert "run without --conjugate and with --sf 8" in run("rx a.cf32 --conjugate")[1]


@pytest.mark.parametrize(("snr_db", "sender"), [(3, {"sf": 8}), (-5, {"offset_hz": 40e3})])
def test_a_frame_in_the_middle_of_a_long_recording(run, rng, monkeypatch, snr_db, sender):
    """It draws attention by being loud, or because the receiver has met it out of range."""
    monkeypatch.setattr(excerpts, "_MIN_SAMPLES", 500_000)
    monkeypatch.setattr(excerpts, "_MIN_CHIPS", 0)
    burst(rng, snr_db, size=3_000_000, **sender).tofile("a.cf32")
    assert remedy(run, "rx a.cf32")


@pytest.mark.parametrize("chip_samples", [2, 8, 19.2, 160])
def test_noise_draws_no_attention_and_a_frame_at_0_db_does(rng, chip_samples):
    assert spectra.Spectra([noise(rng, 1 << 21)], 8, 1).strongest(chip_samples) is None
    place = spectra.Spectra([burst(rng, 0, offset_hz=-250e3, size=1 << 20)], 8, 1).strongest(8)
    assert place == pytest.approx(-0.25, abs=0.04)


def test_a_pipe_that_never_ends_gets_its_advice_once(rng):
    with Command(["rx", "-"], stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(burst(rng, 10, 9).tobytes())
        process.stdin.flush()
        assert any(b"run with --sf 9" in line for line in process.stderr)
        assert process.communicate(timeout=60)[1].splitlines()[1:] == []


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_side_of_a_voice_radio_is_named(run, rng, side):
    audio = burst(rng, 0, rate=16e3, bandwidth=2000, offset_hz=1500).real
    sides = [audio, 20 * rng.standard_normal(audio.size)]
    soundfile.write("a.wav", np.transpose(sides if side == "left" else sides[::-1]) / 200, 16_000)
    assert remedy(run, "rx a.wav --bandwidth 2000 --offset-hz 1500") == ["--side", side]
    assert "--side left or --side right" in run("rx a.wav", 2)[1]
    assert "found" in run(f"rx a.wav --side {side}")[0]


@pytest.mark.parametrize(("mirror", "expected"), [(1, ["--sf", "6"]), (-1, ["--conjugate", "--sf", "6"])])
def test_real_samples_are_searched_above_0_hz(run, rng, mirror, expected):
    burst(rng, 10, 6, 48e3, 2000, mirror * 5000).real.tofile("a.rf32")
    *options, name, offset_hz = remedy(run, "rx a.rf32")
    assert (options, name, float(offset_hz)) == (expected, "--offset-hz", pytest.approx(5000, abs=5))


@pytest.mark.parametrize(
    ("sender", "options"),
    [
        ({"bandwidth": 250e3}, "--offset-hz -400k,0,400k"),
        ({"bandwidth": 500e3, "offset_hz": 180e3}, "--frequency 868.4M --center 868.1M"),
        ({"sf": 9}, "--length 131"),
        ({"sf": 5}, "--users 20"),
        ({"offset_hz": 420e3}, "--frequency 868.1M --center 868.1M --ppm 60"),
        ({"rate": 125e3}, ""),
    ],
)
def test_a_remedy_suits_the_other_options(run, rng, sender, options):
    burst(rng, 10, **sender).tofile("a.cf32")
    assert remedy(run, f"rx a.cf32 {options}")


@pytest.mark.parametrize(
    ("sender", "options", "first_option"),
    [
        ({"sf": 8, "offset_hz": -1500}, "--center 7.1M --frequency 7.0985M", "--sf"),
        ({"offset_hz": 1500}, "--offset-hz -1500", "--conjugate"),
        ({"offset_hz": 4000}, "--center 14.1M --frequency 14.1015M", "--frequency"),
        ({"offset_hz": -4000}, "--conjugate", "--offset-hz"),
    ],
)
def test_either_sideband_of_real_samples(run, rng, sender, options, first_option):
    burst(rng, 10, rate=16e3, bandwidth=2000, **sender).real.tofile("a.rf32")
    assert remedy(run, f"rx a.rf32 --sample-rate 16k {options}")[0] == first_option


def test_a_silent_side_is_not_taken_for_another_sample_type(run, rng):
    audio = burst(rng, 30, rate=16e3, bandwidth=2000, offset_hz=1500).real
    soundfile.write("a.wav", np.transpose([audio / np.abs(audio).max(), 0 * audio]), 16_000)
    assert remedy(run, "rx a.wav --bandwidth 2000")


def test_each_centre_of_a_hopping_recording_is_searched_by_itself(run, rng):
    air = burst(rng, 10, 9, offset_hz=200e3)
    captures = [recordings.Capture(0, 868.1e6), recordings.Capture(100_000, 868.3e6)]
    recordings.write("a.sigmf", [noise(rng, 100_000, 1e6), air], 1e6, captures=captures)
    assert remedy(run, "rx a.sigmf --frequency 868.3M")[:3] == ["--sf", "9", "--frequency"]


@pytest.mark.parametrize("start", range(1_000_000, 1_100_000, 17_000))
def test_the_shortest_frame_is_noticed_wherever_it_lies_and_outranks_a_pause(rng, monkeypatch, start):
    monkeypatch.setattr(excerpts, "_MIN_SAMPLES", 500_000)
    monkeypatch.setattr(excerpts, "_MIN_CHIPS", 0)
    frame = at_snr(Transmitter(Modem(), offset_hz=300e3).frame(b""), 3)
    air = noise(rng, 2_000_000, 1e6)
    air[start : start + frame.size] += frame
    said = []
    adviser = Adviser(Plan([Modem()], Channels([0], False, 1e6, 125e3)), Doubts(), said.append, is_live=False)
    for event in (air[:700_000], Pause(), air[700_000:1_700_000], Pause(), air[1_700_000:]):
        adviser.add(event)
    adviser.say_last_word(has_read_header=False)
    assert "300.0 kHz above" in said[0]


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
