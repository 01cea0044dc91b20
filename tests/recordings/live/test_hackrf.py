"""The system's own SoapySDR module for the HackRF, on a stand-in for the library that would talk to the board."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from airwaves import good, receive
from helpers import COMMAND, require, wait_until
from link_helpers import Client, tnc
from live_helpers import built

from mcrim_fast import Modem, Transmitter, recordings

pytestmark = pytest.mark.slow
RADIO = "soapy:driver=hackrf"
TUNED = "--frequency", "868.1M"


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    module = next(Path("/usr/lib").glob("*/SoapySDR/modules0.8/libHackRFSupport.so"), None)
    require(module, "soapysdr0.8-module-hackrf")
    require(Path("/usr/include/libhackrf").is_dir(), "libhackrf-dev")
    folder = tmp_path_factory.mktemp("hackrf")
    built(Path(__file__).with_name("hackrf_board.c"), folder / "libhackrf.so.0", "-pthread")
    (folder / "modules").mkdir()
    shutil.copy(module, folder / "modules")
    return folder


@pytest.fixture(autouse=True)
def _board(libraries, tmp_path, monkeypatch):
    """No other module is loaded, so nothing is looked for on USB or on a network."""
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(libraries / "modules"))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(libraries))
    monkeypatch.setenv("BOARD", str(tmp_path))
    monkeypatch.chdir(tmp_path)


def command(*arguments):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stderr


def settings_at(mark):
    """Return what the board was set to, in each spell of receiving or of transmitting."""
    settings = {}
    found = []
    is_in_spell = False
    for name, value in map(str.split, Path("settings").read_text().splitlines()):
        if name == "rate":  # the first thing that is set after opening
            settings = {}
        settings[name] = int(value)
        if name in ("receiving", "transmitting"):
            is_in_spell = name == mark
            found += [{}] * is_in_spell
        if is_in_spell:
            found[-1] = dict(settings)
        if name == "stopped":
            is_in_spell = False
    return found


def sent(rate):
    return receive(np.concatenate(list(recordings.read("sent", "cs8").blocks())), Modem(), rate)


@pytest.mark.parametrize("rate", [2e6, 8e6])
def test_long_frames_are_received_across_its_buffers(rng, rate):
    data = rng.bytes(4 * 255)
    recordings.write("heard", Transmitter(Modem(), 0, rate).frames(data), rate, "cs8")
    said = command("rx", RADIO, *TUNED, "--sample-rate", rate, "--seconds", 1.5, "--output", "copy")
    assert Path("copy").read_bytes() == data
    assert ("advise --sample-rate 8M" in said) == (rate < 8e6)


@pytest.mark.parametrize(("rate", "size"), [(1e6, 10 * 255), (1e6, 87), (8e6, 3 * 255), (8e6, 1)])
def test_all_that_is_sent_leaves_the_board(rng, rate, size):
    """At 1e6, ten frames overfill the driver's queue, so that writes time out."""
    Path("file").write_bytes(rng.bytes(size))
    command("tx", "file", RADIO, *TUNED, "--sample-rate", rate, "--gain", 20)
    assert b"".join(packet.payload for packet in sent(rate) if packet.crc_ok) == Path("file").read_bytes()
    assert [(one["txvga"], one["filter"]) for one in settings_at("transmitting")] == [
        (20, 6e6 if rate == 8e6 else 1.75e6)
    ]


def test_a_station_receives_at_the_same_gain_after_it_has_sent():
    with tnc(RADIO, *TUNED, "--sample-rate", "8M", "--tx-gain", 40) as (process, (port,)), Client(port) as client:
        client.send(b"answer")
        wait_until(lambda: len(settings_at("receiving")) == 2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
    assert [(one["amplifier"], one["lna"], one["vga"]) for one in settings_at("receiving")] == [(0, 16, 16)] * 2
    assert [one["amplifier"] + one["txvga"] for one in settings_at("transmitting")] == [40]
    assert [payload[5:] for _, payload in good(sent(8e6))] == [b"answer"]


def test_the_gain_never_falls_as_more_is_asked_for():
    program = f"""
from mcrim_fast import recordings
for gain_db in range(117):
    next(recordings.read({RADIO!r}, sample_rate=2e7, center_hz=868e6, gain_db=gain_db).blocks())
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    totals_db = [one["amplifier"] + one["lna"] + one["vga"] for one in settings_at("receiving")]
    assert totals_db == sorted(totals_db)
    assert (len(totals_db), totals_db[0], totals_db[-1] > 100) == (117, 0, True)
