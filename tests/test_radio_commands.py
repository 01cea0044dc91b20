"""`mcrim tx`, `channel` and `rx`."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mcrim_fast import Modem, Transmitter, recordings

COMMAND = [sys.executable, "-m", "mcrim_fast"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(mcrim):
    def checked(line, status=0):
        got, out, err = mcrim(*line.split())
        assert got == status, err
        return out, err

    return checked


def packets(out):
    return [json.loads(line) for line in out.splitlines()]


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


def test_sigmf_needs_no_options(run):
    Path("file").write_bytes(b"\x1b[2J\x07")
    run("tx file a.sigmf --sf 8 --rates 3 --tones 3 --user 11 --bandwidth 1e5 --sample-rate 8e5 --offset-hz -2e5")
    run("channel a.sigmf b.sigmf-meta --snr 5 --output-format cs16")
    subprocess.run([sys.executable, "-m", "sigmf.validate", "a.sigmf", "b.sigmf-meta"], check=True)
    (packet,) = packets(run("rx b --json")[0])
    assert (packet["user"], packet["crc_ok"], packet["payload_hex"]) == (11, True, "1b5b324a07")
    assert run("rx b")[0].endswith("\\x1b[2J\\x07\n")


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


def write_frames(*frames):
    iq = [Transmitter(Modem(), user).frame(payload, sequence, last) for user, payload, sequence, last in frames]
    recordings.write("air.cf32", iq, 1e6)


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
    write_frames((9, b"b", 1, True), (0, b"x", 0, True), (9, b"a", 0, False), (9, b"b", 1, True))
    run("rx air.cf32 --output copy --user 9")
    assert Path("copy").read_bytes() == b"ab"


@pytest.mark.parametrize("options", ["--sample-rate 2e6", "--format cs16", "--format cu8", "--sf 8"])
def test_wrong_options_give_advice(run, options):
    write_frames((0, b"a", 0, True))
    out, err = run(f"rx air.cf32 {options}")
    assert out == ""
    assert "0 packets" in err
    assert "check --format, --sample-rate" in err


def test_swapped_i_and_q_give_a_hint(run):
    Transmitter(Modem()).frame(b"mirror").view(np.float32).reshape(-1, 2)[:, ::-1].tofile("air.cf32")
    assert "run with --conjugate" in run("rx air.cf32")[1]
    assert "mirror" in run("rx air.cf32 --conjugate")[0]


def test_an_empty_recording(run):
    Path("air.cu8").touch()
    assert "0 packets" in run("rx air.cu8 --plot empty.png")[1]
    assert "all its frames are missing" in run("rx air.cu8 --output copy", 1)[1]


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


def test_channel_stores_the_bandwidth_that_it_is_given(run):
    recordings.write("a.cf32", Transmitter(Modem(), bandwidth=250e3).frame(b"wide"), 1e6)
    run("channel a.cf32 b.sigmf --bandwidth 250e3 --snr 10")
    assert "wide" in run("rx b.sigmf")[0]


def test_a_failed_read_loses_nothing_before_it(run, monkeypatch):
    def blocks():
        yield Transmitter(Modem()).frame(b"kept")
        raise OSError("the disk went away")

    monkeypatch.setattr(recordings, "read", lambda *_: recordings.Recording(blocks))
    assert "the disk went away" in run("rx air.cf32 --output copy", 2)[1]
    assert Path("copy").read_bytes() == b"kept"


def test_all_three_in_one_pipeline():
    data = b"through pipes"
    for line in ("tx - - --format cu8", "channel - - --format cu8 --snr 5", "rx - --json"):
        data = subprocess.run(COMMAND + line.split(), input=data, capture_output=True, check=True, timeout=300).stdout
    assert bytes.fromhex(json.loads(data)["payload_hex"]) == b"through pipes"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("ending", "status"), [("end of input", 0), ("SIGINT", 130), ("SIGTERM", 130), ("closed pipe", 0)]
)
def test_a_live_pipe(ending, status):
    burst = np.pad(Transmitter(Modem(), sample_rate=250e3).frame(b"live"), (0, 60_000)).tobytes()
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "rx", "-", "--json", "--sample-rate", "250e3"], bufsize=0, **pipes) as process:
        for part in (burst[:1001], burst[1001:]):
            process.stdin.write(part)
        assert json.loads(process.stdout.readline())["crc_ok"]  # while the input is still open
        if ending.startswith("SIG"):
            process.send_signal(getattr(signal, ending))
        elif ending == "end of input":
            process.stdin.close()
        else:
            process.stdout.close()
            with pytest.raises(BrokenPipeError):  # noqa: PT012
                for _ in range(100):
                    process.stdin.write(burst)
        assert process.wait(60) == status
        assert b"Traceback" not in process.stderr.read()
