import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_helpers import packets
from helpers import COMMAND

from mcrim_fast import recordings


@pytest.mark.parametrize("size", [0, 255, 256, 2000])
@pytest.mark.parametrize("ending", ["sigmf-meta", "cu8", "wav"])
def test_a_file_comes_back(run, rng, size, ending):
    Path("file").write_bytes(rng.bytes(size))
    run(f"tx file sent.{ending}")
    run(f"channel sent.{ending} heard.{ending} --delay 0.0123 --cfo-hz -9000 --clock-ppm 20 --snr 0")
    out, _ = run(f"rx heard.{ending} --output copy")
    assert Path("copy").read_bytes() == Path("file").read_bytes()
    assert len(out.splitlines()) == 1 + max(1, -(-size // 255))
    assert out.isascii()
    assert out.replace("\n", "").isprintable()


@pytest.mark.parametrize(("options", "seconds"), [("", 1.9), ("--code-rate 0.9", 1.3)])
def test_a_file_comes_back_in_ldpc_frames(run, rng, options, seconds):
    Path("file").write_bytes(rng.bytes(2000))
    run(f"tx file sent.sigmf --code ldpc {options}")
    run(f"channel sent.sigmf heard.sigmf --delay 0.0123 --cfo-hz -9000 --snr {-6 if options else -9.5}")
    lines = [json.loads(line) for line in run("rx heard.sigmf --output copy --json")[0].splitlines()]
    assert Path("copy").read_bytes() == Path("file").read_bytes()
    assert {line["code"] for line in lines} == {"ldpc"}
    assert sum(line["duration_s"] for line in lines) == pytest.approx(seconds, abs=0.1)


def test_sigmf_needs_no_options(run):
    Path("file").write_bytes(b"\x1b[2J\x07")
    run("tx file a.sigmf --sf 8 --rates 3 --tones 3 --user 11 --bandwidth 1e5 --sample-rate 8e5 --offset-hz -2e5")
    run("channel a.sigmf b.sigmf-meta --snr 5 --output-format cs16")
    subprocess.run([sys.executable, "-m", "sigmf.validate", "a.sigmf", "b.sigmf-meta"], check=True)
    (packet,) = packets(run("rx b --json")[0])
    assert (packet["user"], packet["crc_ok"], packet["payload_hex"]) == (11, True, "1b5b324a07")
    assert run("rx b")[0].endswith("\\x1b[2J\\x07\n")


@pytest.mark.slow
def test_all_three_in_one_pipeline():
    data = b"through pipes"
    for line in ("tx - - --format cu8", "channel - - --format cu8 --snr 5", "rx - --json"):
        data = subprocess.run(COMMAND + line.split(), input=data, capture_output=True, check=True, timeout=300).stdout
    assert bytes.fromhex(json.loads(data)["payload_hex"]) == b"through pipes"


def test_level_padding_and_centre(run):
    Path("file").write_bytes(b"quiet")
    run("tx file a.cf32")
    run("tx file b.sigmf --level-db -20 --pad 0.1 --center 868e6")
    recording = recordings.read("b.sigmf")
    expected = np.pad(np.fromfile("a.cf32", np.complex64) / 10, 100_000)
    np.testing.assert_allclose(np.concatenate(list(recording.blocks())), expected, atol=1e-7)
    assert recording.center_hz == 868e6


@pytest.mark.parametrize(("options", "code"), [("", "ldpc"), ("--coding 2", "rs"), ("--code rs", "rs")])
def test_the_code_and_the_last_user_need_no_option_at_the_receiver(run, tmp_path, options, code):
    (tmp_path / "a").write_text("one")
    run(f"tx a a.cf32 --user 31 {options}")
    assert [(packet["user"], packet["code"]) for packet in packets(run("rx a.cf32 --json")[0])] == [(31, code)]
