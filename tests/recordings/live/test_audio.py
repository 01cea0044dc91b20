"""The real PortAudio, with a stand-in for a sound card; and the real rigctld, with its dummy radio."""

import contextlib
import ctypes.util
import signal
import socket
import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, require, require_program, wait_until
from link_helpers import Client, tnc
from live_helpers import built

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.recordings.live import audio
from mcrim_fast.recordings.live.rigctld import PushToTalk

slow = pytest.mark.slow


@pytest.fixture(scope="session")
def plug_in(tmp_path_factory):
    require(sys.platform == "linux" and ctypes.util.find_library("portaudio"), "ALSA and libportaudio2")
    require(Path("/usr/include/alsa").is_dir(), "libasound2-dev")
    return built(Path(__file__).with_name("sound_card.c"), tmp_path_factory.mktemp("alsa") / "card.so", "-lasound")


@pytest.fixture
def card(plug_in, tmp_path, monkeypatch):
    """It records from the file "in", and plays into "out", both in real time."""
    (tmp_path / "alsa.conf").write_text(f'pcm_type.timed {{ lib "{plug_in}" }} pcm.!default {{ type timed }}')
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    monkeypatch.setenv("CARD", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return "audio:default"


@contextlib.contextmanager
def scripted_rigctld(answer):
    """Yield its address, and the commands so far. Where `answer` gives None, it hangs up."""
    commands = []

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with server.accept()[0] as connection, connection.makefile() as lines:
                    for line in lines:
                        if "chk_vfo" in line:
                            connection.sendall(
                                b"RPRT -1\n"
                            )  # as from a program that speaks only a part of the protocol
                            continue
                        commands.append(line.strip())
                        if (said := answer(commands)) is None:
                            break
                        connection.sendall(said)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}", commands


def test_without_the_extra_a_message_says_what_to_install(mcrim, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    for command in (["rx"], ["tx", "-"], ["tnc"]):
        status, _, err = mcrim(*command, "audio:default")
        assert (status, 'pip install ".[audio]"' in err) == (2, True)


@slow
def test_a_file_goes_out_of_one_sound_card_whole_and_into_another(card, tmp_path, rng):
    (tmp_path / "sent").write_bytes(rng.bytes(12))
    subprocess.run([*COMMAND, "tx", "sent", card, "--level-db", "-6"], check=True)
    played = np.fromfile("out", np.float32)
    (frame,) = Transmitter(Modem(), 0, 48e3, 2000, 1500).frames((tmp_path / "sent").read_bytes())
    np.testing.assert_allclose(played[14_400:][: frame.size], 10 ** (-6 / 20) * frame.real, atol=1e-6)
    assert played.size >= 14_400 + frame.size + 0.05 * 48_000  # silence for the radio's filters
    assert played[:4800].std() == pytest.approx(frame.real.std() / 2, rel=0.2)  # VOX gets a tone of the frames' level
    played.tofile("in")
    subprocess.run([*COMMAND, "rx", card, "--seconds", "3.5", "--output", "heard"], check=True)
    assert (tmp_path / "heard").read_bytes() == (tmp_path / "sent").read_bytes()


@slow
def test_a_radio_on_one_side_of_a_card(card, rng):
    subprocess.run([*COMMAND, "tx", "-", card, "--side", "right"], input=b"hi", check=True)
    played = np.fromfile("out", np.float32).reshape(-1, 2)
    assert not played[:, 0].any()
    played[:, 0] = 30 * rng.standard_normal(len(played))
    played.tofile("in")
    subprocess.run([*COMMAND, "rx", card, "--side", "right", "--seconds", "2.5", "--output", "heard"], check=True)
    assert Path("heard").read_bytes() == b"hi"


@pytest.fixture
def windows_cards(monkeypatch):
    """Each is listed under every host API, and MME cuts its name short."""
    apis = ["Windows WASAPI", "MME"]
    cards = [("Microphone (USB Audio CODEC) rear", 0, 1), ("Microphone (USB Audio CODEC)", 1, 1)]
    cards += [("Speakers (USB Audio CODEC)", 1, 0), ("Line 1", 1, 1), ("Line 12", 1, 1)]
    listed = [
        {"index": index, "name": name, "hostapi": api, "max_input_channels": inputs, "max_output_channels": 1 - inputs}
        for index, (name, api, inputs) in enumerate(cards)
    ]
    library = types.SimpleNamespace(query_devices=lambda: listed, query_hostapis=lambda api: {"name": apis[api]})
    library.default = types.SimpleNamespace(hostapi=1)
    monkeypatch.setitem(sys.modules, "sounddevice", library)


@pytest.mark.usefixtures("windows_cards")
def test_a_card_is_found_by_its_name_under_the_usual_host_api():
    numbers = {"default": None, "Default": None, "": None, "4": 4, "usb": 1, "USB wasapi": 0, "rear": 0, "line 1": 3}
    assert {name: audio._card_named(name, "input") for name in numbers} == numbers
    assert audio._card_named("USB", "output") == 2
    with pytest.raises(ValueError, match=r"several .* 3 \(Line 1\), 4 \(Line 12\)"):
        audio._card_named("Line", "input")
    with pytest.raises(ValueError, match="no sound card with an output"):
        audio._card_named("Line", "output")


@slow
def test_a_tnc_is_keyed_for_as_long_as_its_card_plays(card, tmp_path):
    sizes = []

    def answer(commands):
        sizes.append((tmp_path / "out").stat().st_size)
        return b"RPRT 0\n"

    with scripted_rigctld(answer) as (address, commands), tnc(card, "--rigctld", address) as (process, (port,)):
        with Client(port) as client:
            client.send(b"voice")
        wait_until(lambda: len(sizes) == 3)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert commands == ["T 0", "T 3", "T 0"]
    receiver = Receiver(Modem(), 1, 48e3, 2000, 1500)
    (packet,) = receiver.feed(np.fromfile("out", np.float32)) + receiver.flush()
    assert (packet.payload[5:], packet.crc_ok) == (b"voice", True)
    assert sizes[1] == 0
    assert sizes[2] / 4 / 48e3 > packet.time_s + packet.duration_s


@slow
@pytest.mark.parametrize(("options", "question"), [([], b"t\n"), (["--vfo"], b"t currVFO\n")])
def test_the_real_rigctld_keys_its_radio(options, question):
    require_program("rigctld")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]

    def ptt():
        with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(question)
            return connection.recv(64)

    with subprocess.Popen(["rigctld", "-m", "1", "-P", "RIG", "-T", "127.0.0.1", "-t", str(port), *options]) as daemon:
        try:
            wait_until(ptt)
            with contextlib.closing(PushToTalk(f"127.0.0.1:{port}")) as key:
                for is_on in (True, False):
                    key.switch(is_on)
                    assert (int(ptt()) > 0) == is_on
        finally:
            daemon.kill()


def test_unkeying_is_tried_again_on_a_new_connection():
    with scripted_rigctld(lambda commands: None if len(commands) == 3 else b"RPRT 0\n") as (address, commands):
        with contextlib.closing(PushToTalk(address)) as key:
            key.switch(True)
            key.switch(False)
        assert commands == ["T 0", "T 3", "T 0", "T 0"]


def test_a_key_up_that_is_not_answered_is_not_sent_again():
    with scripted_rigctld(lambda commands: b"" if commands[-1] == "T 3" else b"RPRT 0\n") as (address, commands):
        with contextlib.closing(PushToTalk(address)) as key:
            key._connection.settimeout(0.05)
            with pytest.raises(OSError, match="timed out"):
                key.switch(True)
            key.switch(False)
        assert commands == ["T 0", "T 3", "T 0"]


def test_a_radio_that_cannot_be_unkeyed_is_reported():
    with scripted_rigctld(lambda commands: b"RPRT -5\n" if len(commands) > 2 else b"RPRT 0\n") as (address, _):
        key = PushToTalk(address)
        key.switch(True)
        with pytest.raises(OSError, match="answered 'RPRT -5' to T 0; the transmitter may still be on"):
            key.switch(False)


@pytest.mark.parametrize("address", ["", ":4532", "127.0.0.1:port", "127.0.0.1:1/path"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(ValueError, match="HOST:PORT"):
        PushToTalk(address)
