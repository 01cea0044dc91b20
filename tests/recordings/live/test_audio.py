"""The real PortAudio, with ALSA's file plug-in in place of a sound card; and the real rigctld, with its dummy radio."""

import contextlib
import ctypes.util
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import COMMAND, require, require_program, wait_until
from link_helpers import Client, tnc

from mcrim_fast import Modem, Receiver
from mcrim_fast.recordings.live.rigctld import PushToTalk

slow = pytest.mark.slow


@pytest.fixture
def card(tmp_path, monkeypatch):
    """It records from the file "in", and plays into "out", both as fast as it is asked to."""
    require(sys.platform == "linux" and ctypes.util.find_library("portaudio"), "ALSA and libportaudio2")
    (tmp_path / "in").symlink_to("/dev/zero")
    plug_in = 'type file; slave.pcm { type null }; format "raw"'
    playback = f'playback.pcm {{ {plug_in}; file "{tmp_path}/out" }}'
    capture = f'capture.pcm {{ {plug_in}; file "/dev/null"; infile "{tmp_path}/in" }}'
    (tmp_path / "alsa.conf").write_text(f"pcm.!default {{ type asym; {playback}; {capture} }}")
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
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
def test_a_file_goes_out_of_one_sound_card_and_into_another(card, tmp_path, rng):
    (tmp_path / "sent").write_bytes(rng.bytes(300))
    subprocess.run([*COMMAND, "tx", "sent", card, "--code", "ldpc", "--level-db", "-6"], check=True)
    played = np.fromfile("out", np.float32)
    assert played[:4800].std() == pytest.approx(played[48_000:].std(), rel=0.2)  # VOX gets a tone of the frames' level
    (tmp_path / "in").unlink()
    np.pad(played, (0, 10 * 48_000)).tofile("in")
    subprocess.run([*COMMAND, "rx", card, "--seconds", "25", "--output", "heard"], check=True)
    assert (tmp_path / "heard").read_bytes() == (tmp_path / "sent").read_bytes()


@slow
def test_a_tnc_is_keyed_for_as_long_as_its_card_plays(card, tmp_path):
    sizes = []

    def answer(commands):
        sizes.append((tmp_path / "out").stat().st_size)
        return b"RPRT 0\n"

    with scripted_rigctld(answer) as (address, commands), tnc(card, "--rigctld", address) as (process, (port,)):
        with Client(port) as client:
            client.send(b"by voice radio")
        wait_until(lambda: len(sizes) == 3)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert commands == ["T 0", "T 1", "T 0"]
    receiver = Receiver(Modem(), 1, 48e3, 2000, 1500)
    (packet,) = receiver.feed(np.fromfile("out", np.float32)) + receiver.flush()
    assert (packet.payload[5:], packet.crc_ok) == (b"by voice radio", True)
    assert sizes[1] == 0
    assert sizes[2] / 4 / 48e3 > packet.time_s + packet.duration_s


@slow
def test_the_real_rigctld_keys_its_radio():
    require_program("rigctld")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]

    def ptt():
        with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(b"t\n")
            return connection.recv(64)

    with subprocess.Popen(["rigctld", "-m", "1", "-P", "RIG", "-T", "127.0.0.1", "-t", str(port)]) as daemon:
        try:
            wait_until(ptt)
            with contextlib.closing(PushToTalk(f"127.0.0.1:{port}")) as key:
                for is_on in (True, False):
                    key.switch(is_on)
                    assert ptt() == b"%d\n" % is_on
        finally:
            daemon.kill()


def test_unkeying_is_tried_again_on_a_new_connection():
    with scripted_rigctld(lambda commands: None if len(commands) == 3 else b"RPRT 0\n") as (address, commands):
        with contextlib.closing(PushToTalk(address)) as key:
            key.switch(True)
            key.switch(False)
        assert commands == ["T 0", "T 1", "T 0", "T 0"]


def test_a_key_up_that_is_not_answered_is_not_sent_again():
    with scripted_rigctld(lambda commands: b"" if commands[-1] == "T 1" else b"RPRT 0\n") as (address, commands):
        with contextlib.closing(PushToTalk(address)) as key:
            key._connection.settimeout(0.05)
            with pytest.raises(OSError, match="timed out"):
                key.switch(True)
            key.switch(False)
        assert commands == ["T 0", "T 1", "T 0"]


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
