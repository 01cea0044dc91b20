import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from command_helpers import write_frames
from helpers import COMMAND

from mcrim_fast import Curve, recordings


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tx missing a.cf32", "missing: No such file"),
        ("tx air.cf32 air.cf32", "is an input too"),
        ("tx air.cf32 a.mp3", "give --format"),
        ("tx air.cf32 a.wav --format cs8", "WAV holds"),
        ("tx air.cf32 nowhere/a.cf32", "folder does not exist"),
        ("rx missing.cu8", "missing.cu8: No such file"),
        ("rx air.cf32 --sample-rate 0", "sample_rate must be"),
        ("rx air.cf32 --sample-rate 1e15", "sample_rate must be"),
        ("rx air.cf32 --output air.cf32", "is an input too"),
        ("rx air.cf32 --plot a.txt", "a plot's file ending"),
        ("channel air.cf32", "at least one input"),
        ("channel air.cf32 b.cf32 --delay 1,2", "one for each of the 1 inputs"),
        ("channel air.cf32 b.cf32 --delay -1", "--delay must be from 0"),
    ],
)
def test_bad_usage_is_one_line_and_writes_nothing(run, line, message):
    write_frames((0, b"a", 0, True))
    out, err = run(line, 2)
    assert (out, err.count("\n"), [path.name for path in Path().iterdir()]) == ("", 1, ["air.cf32"])
    assert message in err


@pytest.mark.parametrize(
    "line",
    [
        "rx a.sigmf-meta --output a.sigmf-data",
        "rx a --output a.sigmf-meta",
        "channel a.sigmf-meta a.sigmf-data",
        "tx a.sigmf-data a.sigmf-meta",
        "rx a --output b.png --plot b.png",
    ],
)
def test_no_output_replaces_an_input_or_another_output(run, line):
    recordings.write("a.sigmf-meta", np.ones(10), 1e6)
    assert any(cause in run(line, 2)[1] for cause in ("is an input too", "two outputs"))
    assert np.fromfile("a.sigmf-data", np.complex64).tolist() == [1] * 10


@pytest.mark.skipif(sys.platform != "win32", reason="Windows' rules for names")
def test_names_that_differ_in_case_are_one_file(run):
    write_frames((0, b"a", 0, True))
    assert "two outputs" in run("rx air.cf32 --output b.png --plot B.PNG", 2)[1]
    run("ber --ebn0 0 --output b.json --checkpoint B.json")
    assert len(Curve.load("b.json")) == 1


def test_the_null_device_takes_any_output(run, monkeypatch):
    write_frames((0, b"a", 0, True))
    run(f"rx air.cf32 --output {os.devnull}")
    run(f"channel air.cf32 {os.devnull} --output-format cu8")
    run(f"ber --ebn0 0 --output {os.devnull}")
    with open(os.devnull, "w") as nowhere:
        monkeypatch.setattr(sys, "stdout", nowhere)
        run("channel air.cf32 -")
    assert os.listdir() == ["air.cf32"]


@pytest.mark.parametrize("line", ["channel air.cf32 -", "rx air.cf32 --output copy"])
@pytest.mark.slow
def test_a_reader_that_has_left_is_no_error(line):
    write_frames((0, b"a", 0, True))
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run(COMMAND + line.split(), stdout=pipe, stderr=subprocess.PIPE, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "copy" not in line or Path("copy").read_bytes() == b"a"


def test_a_failure_leaves_no_copy_of_a_pipe(run, monkeypatch, tmp_path):
    recordings.write("air.cf32", np.ones(10**6), 1e6)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("mcrim_fast.support.files.is_piped", lambda _: True)
    monkeypatch.setattr("mcrim_fast.recordings.formats.wav._MAX_WAV_BYTES", 0)
    assert "4 GiB at most" in run("channel air.cf32 b.wav", 2)[1]
    assert os.listdir() == ["air.cf32"]


@pytest.mark.parametrize("ending", ["cf32", "sigmf", "sigmf-meta", "wav", "rf64"])
def test_names_beyond_ascii(run, ending):
    Path("Größe-電波").mkdir()
    Path(name := "Größe-電波/сигнал").write_bytes(b"a")
    run(f"tx {name} {name}.{ending}")
    run(f"rx {name}.{ending} --output {name}.copy")
    assert Path(f"{name}.copy").read_bytes() == b"a"


@pytest.mark.slow
def test_plots_and_curves_with_names_beyond_ascii(run):
    Path("Größe-電波").mkdir()
    name = "Größe-電波/кривая"
    for ending in ("png", "pdf", "svg", "jpg", "eps"):
        run(f"ber --ebn0 0 --checkpoint {name}.json --output {name}.csv --plot {name}.{ending}")
    assert [path.stat().st_size > 0 for path in Path("Größe-電波").iterdir()] == [True] * 7


@pytest.mark.parametrize(
    "address", ["soapy:driver=none", "audio:none", "zmq://127.0.0.1:1", "127.0.0.1:1234", "localhost:5555"]
)
def test_an_address_never_becomes_a_file(run, tmp_path, address):
    recordings.write("a.cf32", np.ones(100), 1e6)
    with pytest.raises(ValueError, match="is an address"):
        recordings.write(address, np.ones(100), 1e6, "cf32")
    lines = ["channel a.cf32 {} --output-format cf32", "rx a.cf32 --output {}", "rx a.cf32 --plot {}"]
    lines += ["ber --output {}", "ber --checkpoint {}"]
    lines += [] if address.startswith(("soapy", "audio")) else ["tx a.cf32 {} --format cf32"]
    for line in lines:
        assert "is an address" in run(line.format(address), 2)[1], line
    assert [path.name for path in tmp_path.iterdir()] == ["a.cf32"]
