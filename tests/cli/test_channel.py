import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_helpers import packets

from mcrim_fast import Modem, Multipath, Nakagami, Offsets, Rician, Transmitter, recordings, simulate
from mcrim_fast.recordings import Capture


def test_channel_does_what_it_is_told(run):
    Path("file").write_bytes(bytes(200))
    for user in (0, 1):
        run(f"tx file {user}.cf32 --user {user} --gap 0.2 --frame-bytes 100")
    offsets = "--cfo-hz 500,-7000 --clock-ppm 0,100"
    run(f"channel 0.cf32 1.cf32 mix.cf32 --delay 0.01,0.0123456 --gain-db 0,6 {offsets} --snr 3")
    first, second, third, fourth = packets(run("rx mix.cf32 --json --plot mix.png")[0])
    assert [first["time_s"], second["time_s"]] == pytest.approx([0.010064, 0.0124096], abs=5e-7)
    assert [first["cfo_hz"], second["cfo_hz"]] == pytest.approx([500, -7000], abs=3)
    assert [first["snr_db"], second["snr_db"]] == pytest.approx([3, 9], abs=0.4)
    periods = third["time_s"] - first["time_s"], fourth["time_s"] - second["time_s"]
    assert periods[0] / periods[1] - 1 == pytest.approx(100e-6, abs=3e-6)
    assert Path("mix.png").read_bytes().startswith(b"\x89PNG")


def test_channel_is_seeded(run):
    np.ones(1000, np.complex64).tofile("in.cf32")
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"channel in.cf32 {name}.cf32 --fading 1 --snr 10 --seed {seed}")
    assert Path("a.cf32").read_bytes() == Path("b.cf32").read_bytes() != Path("c.cf32").read_bytes()


def test_channel_stores_the_bandwidth_that_it_is_given(run):
    recordings.write("a.cf32", Transmitter(Modem(), bandwidth=250e3).frame(b"wide"), 1e6)
    run("channel a.cf32 b.sigmf --bandwidth 250e3 --snr 10")
    assert "wide" in run("rx b.sigmf")[0]


def test_channel_fades_each_input_by_a_gain_of_its_own(run):
    np.ones(200, np.complex64).tofile("in.cf32")
    run("channel in.cf32 in.cf32 out.cf32 --delay 0,0.001 --fading 2 --seed 5")
    gains = np.fromfile("out.cf32", np.complex64)[[100, 1100]]
    np.testing.assert_allclose(gains, Nakagami(2).gains(2, seed=5), rtol=1e-3)


def test_channel_keeps_centres_times_and_annotations(run):
    captures = [Capture(0, 868e6, 1.7e9), Capture(500, 869e6, 1.8e9)]
    note = {"core:sample_start": 100, "core:sample_count": 50, "core:label": "burst"}
    recordings.write("a.sigmf", np.ones(1000), 1e6, captures=captures, annotations=[note])
    run("channel a.sigmf b.sigmf-meta --delay 0.5 --snr 10")
    subprocess.run([sys.executable, "-m", "sigmf.validate", "b.sigmf-meta"], check=True)
    mix = recordings.read("b.sigmf-meta")
    assert mix.captures == [captures[0], Capture(500_500, 869e6, 1.8e9 + 0.5)]
    assert mix.annotations == [{**note, "core:sample_start": 500_100}]
    assert "will lack the centre" in run("channel a.sigmf b.cf32")[1]
    recordings.write("c.sigmf", np.ones(9), 1e6, captures=captures[:1])
    assert ("not aligned" in run("channel a.sigmf c.sigmf b.sigmf")[1], run("channel a.sigmf a.sigmf b.sigmf")[1]) == (
        True,
        "",
    )


def test_channel_aligns_centres_and_lets_nothing_wrap_around(run):
    frames = [Transmitter(Modem(), offset_hz=hz).frame(text) for hz, text in ((0, b"a"), (-1e5, b"b"), (3.5e5, b"c"))]
    for name, center, iq in (("a", 868e6, frames[0]), ("b", 868.35e6, frames[1] + frames[2]), ("c", 870e6, frames[0])):
        recordings.write(f"{name}.sigmf", iq, 1e6, captures=[Capture(0, center)])
    run("channel a.sigmf b.sigmf mix.sigmf --snr 20")
    heard = packets(run("rx mix.sigmf --frequency 867.7e6,868e6,868.25e6 --json")[0])
    assert sorted((p["frequency_hz"], p["payload_hex"], round(p["time_s"], 6)) for p in heard) == [
        (868e6, "61", 64e-6),
        (868.25e6, "62", 64e-6),
    ]
    assert "share part of their band" in run("channel a.sigmf c.sigmf mix.sigmf", 2)[1]


def test_a_stored_offset_moves_with_its_input_and_a_centre_of_0_is_none(run):
    Path("file").write_bytes(b"moved")
    run("tx file b.sigmf --center 868.2e6")
    for name, center in (("a", 868e6), ("zero", 0)):
        recordings.write(f"{name}.sigmf", np.zeros(9), 1e6, captures=[Capture(0, center)])
    run("channel a.sigmf zero.sigmf b.sigmf mix.sigmf")
    assert [packet["frequency_hz"] for packet in packets(run("rx mix.sigmf --json")[0])] == [868.2e6]


def test_channel_and_ber_share_their_effects(run):
    iq = np.exp(1j * np.arange(200_000) / 9).astype(np.complex64)
    iq.tofile("in.cf32")
    effects = "--multipath 0:-1,16e-6:-7 --doppler-hz 30 --rician 4 --cfo-hz 50 --delay-chips 0.25"
    run(f"channel in.cf32 out.cf32 {effects} --sample-rate 125e3 --seed 3")
    path = [Multipath(delays_s=[0, 16e-6], gains_db=[-1, -7], doppler_hz=30), Offsets(50, 0.25)]
    rng = np.random.default_rng(3)
    expected = Rician(4).gains(1, rng) * path[1](path[0](iq[None], rng.spawn(1)[0]))[0]
    np.testing.assert_allclose(np.fromfile("out.cf32", np.complex64)[:199_900], expected[:199_900], atol=0.01)
    row = json.loads(run(f"ber --ebn0 9 {effects} --max-symbols 2000 --json")[0])["rows"][0]
    assert row["bit_errors"] == simulate(Modem(), 9, Rician(4), max_symbols=2000, channel=path).bit_errors[0] > 0
    assert "--multipath must be" in run("ber --multipath city", 2)[1]


def test_among_several_inputs_the_format_is_for_the_raw_ones(run):
    recordings.write("a.bin", np.full(4000, 0.25), 1e6, "cs16")
    recordings.write("b.wav", np.full(4000, 0.25), 1e6, "cf32")
    run("channel a.bin b.wav mix.cf32 --format cs16")
    assert np.median(np.fromfile("mix.cf32", np.complex64).real) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("condition", "counter"),
    [
        ("--multipath 0:0,19e-6:0,45e-6:0 --doppler-hz 20", "decoded_after_rake"),
        ("--wander 0:0,0.1:150,0.2:200", "decoded_with_wander"),
        ("--drop 0.05:34,0.12:-5", "decoded_after_jump"),
        ("--lora 15:7:250e3", "blocks_with_sweeps"),
        ("--sweep 20:300e3:-7e7:1e4", "blocks_with_sweeps"),
    ],
)
def test_channel_makes_each_condition_and_rx_overcomes_and_counts_it(run, condition, counter):
    Path("file").write_bytes(bytes(range(255)))
    run("tx file sent.sigmf --frame-bytes 255")
    run(f"channel sent.sigmf heard.sigmf --snr 15 {condition} --output-format cs16")
    assert counter in run("rx heard.sigmf --stats --output copy")[1]
    assert Path("copy").read_bytes() == Path("file").read_bytes()


def test_an_interferer_has_its_level_over_the_first_input(run):
    np.full(100_000, 0.1, np.complex64).tofile("in.cf32")
    run("channel in.cf32 out.cf32 --lora 20:8:125e3,20:9:62.5e3:2e5 --sweep 23:1e5:1e8")
    assert np.mean(np.abs(np.fromfile("out.cf32", np.complex64) - 0.1) ** 2) == pytest.approx(4, rel=0.02)


def test_annotations_follow_their_samples_past_a_drop(run):
    notes = [{"core:sample_start": 100, "core:sample_count": 400}, {"core:sample_start": 700, "core:sample_count": 50}]
    recordings.write("in.sigmf", np.arange(1000, dtype=np.complex64), 1e3, annotations=notes)
    run("channel in.sigmf out.sigmf --drop 0.2:30")
    result = recordings.read("out.sigmf")
    assert [(note["core:sample_start"], note["core:sample_count"]) for note in result.annotations] == [
        (100, 370),
        (670, 50),
    ]
    np.testing.assert_allclose(np.concatenate(list(result.blocks())), np.r_[:200, 230:1000], atol=0.01)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--wander 0:1", "two or more points"),
        ("--wander 1:0,0:5", "rising times"),
        ("--wander 0:0,1:nan", "--wander's offset"),
        ("--drop 5", "SECONDS:SAMPLES"),
        ("--drop 9:5", "the length of the result"),
        ("--drop 0.0001:2.5", "whole samples"),
        ("--drop 0:-5", "samples of its own"),
        ("--drop 0.0001:500,0.0002:1", "samples of its own"),
        ("--lora 10:7", "DB:SF:BANDWIDTH"),
        ("--lora 10:7.5:125e3", "--lora's sf"),
        ("--sweep 10:0:1e6", "--sweep's span"),
    ],
)
def test_a_bad_condition_is_refused_by_name(run, option, message):
    np.ones(1000, np.complex64).tofile("in.cf32")
    assert message in run(f"channel in.cf32 out.cf32 {option}", 2)[1]
    assert not Path("out.cf32").exists()
