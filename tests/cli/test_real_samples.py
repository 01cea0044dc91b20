import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from command_helpers import packets
from helpers import require_program

from mcrim_fast import Modem, Transmitter, recordings


@pytest.fixture(autouse=True)
def _file(_in_an_empty_folder, rng):
    Path("sent").write_bytes(rng.bytes(40))


def assert_arrives(run, line):
    out, _ = run(f"rx {line} --output heard --json")
    assert Path("heard").read_bytes() == Path("sent").read_bytes()
    return packets(out)[0]


@pytest.mark.parametrize(
    ("name", "options", "datatype"),
    [("a.wav", "--format rs16", "ri16_le"), ("a.sigmf", "--format rf32", "rf32_le"), ("a.rs16", "", "ri16_le")],
)
def test_what_tx_writes_needs_no_options(run, name, options, datatype):
    run(f"tx sent {name} {options}")
    assert recordings.read(name).datatype == datatype
    assert assert_arrives(run, name)["offset_hz"] == 1500


def test_a_mono_file_holds_the_real_part_and_stays_in_the_voice_band(run):
    run("tx sent a.wav --format rs16 --sample-rate 8000")
    values, rate = soundfile.read("a.wav")
    assert (values.ndim, rate) == (1, 8000)
    np.testing.assert_array_equal(np.concatenate(list(recordings.read("a.wav").blocks())), values)
    powers, hz = np.abs(np.fft.rfft(values)) ** 2, np.fft.rfftfreq(values.size, 1 / rate)
    assert powers[(hz < 240) | (hz > 2760)].sum() < 1e-4 * powers.sum()


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "PCM_U8"), ("a.wav", "PCM_24"), ("a.wav", "ULAW"), ("a.flac", "PCM_16")]
)
def test_mono_files_of_other_programs(run, name, subtype):
    iq = Transmitter(Modem(), 0, 11025, 1600, 1200, code="ldpc").frame(Path("sent").read_bytes())
    soundfile.write(name, iq.real, 11025, subtype)
    assert_arrives(run, f"{name} --bandwidth 1600 --offset-hz 1200")


def test_the_other_sideband_is_advised_and_received(run):
    iq = Transmitter(Modem(), 0, 8000, 2000, -1500).frame(Path("sent").read_bytes())
    soundfile.write("a.wav", iq.real, 8000)
    assert "run with --conjugate" in run("rx a.wav")[1]
    assert_arrives(run, "a.wav --conjugate")


def test_the_channel_shifts_real_samples_and_gives_them_their_snr(run):
    run("tx sent a.wav --format rs16 --sample-rate 8000 --code ldpc")
    run("channel a.wav b.wav --snr 3 --cfo-hz 120")
    assert soundfile.info("b.wav").channels == 1
    packet = assert_arrives(run, "b.wav")
    assert (packet["cfo_hz"], packet["snr_db"]) == (pytest.approx(120, abs=1), pytest.approx(3, abs=0.5))


def test_a_voice_radio_on_two_channels_gets_a_hint_that_works(run):
    run("tx sent a.wav --format rs16")
    values, rate = soundfile.read("a.wav")
    soundfile.write("b.wav", np.column_stack([values, values]), rate)
    assert "give --side left or --side right" in run("rx b.wav", status=2)[1]
    assert_arrives(run, "b.wav --side left")
    assert_arrives(run, "b.wav --bandwidth 2000 --offset-hz 1500")


def test_a_signal_must_not_meet_its_mirror_image(run):
    run("tx sent a.wav --format rs16")
    assert "would fill -1250 to 1250 Hz" in run("rx a.wav --offset-hz 0", status=2)[1]
    assert "hold 0 to 2500 Hz" in run("tx sent b.wav --format rs16 --sample-rate 5000 --offset-hz 1240", status=2)[1]


@pytest.mark.slow
@pytest.mark.parametrize("band_pass", ["sinc -t 50 300-2700", "highpass 300 highpass 300 lowpass 2700 lowpass 2700"])
def test_a_voice_channel_made_by_sox(run, rng, band_pass):
    require_program("sox")
    Path("sent").write_bytes(rng.bytes(600))
    run("tx sent a.wav --format rs16 --code ldpc")
    run("channel a.wav b.wav --snr -3 --cfo-hz 40 --output-format rs16")
    subprocess.run(["sox", "-R", "b.wav", "-r", "8000", "c.wav", *band_pass.split(), "speed", "1.00005"], check=True)
    assert_arrives(run, "c.wav --bandwidth 2000 --offset-hz 1500")
