import socket

import numpy as np
import pytest
from helpers import samples
from live_helpers import GREETING, publishing, serving
from recording_helpers import RATE, stored

from mcrim_fast import recordings


@pytest.mark.parametrize("scheme", ["rtl_tcp", "zmq"])
def test_a_refusal_or_a_wrong_protocol_gives_one_line(receive, scheme):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        status, _, (line,) = receive(f"{scheme}://127.0.0.1:{unused.getsockname()[1]}")
    assert status == 2
    assert "refused" in line
    with serving(lambda client: client.sendall(b"HTTP/1.1 400 \x1b[2J" + bytes(99))) as address:
        status, _, (line,) = receive(f"{scheme}://{address}")
    assert status == 2
    assert "this is no" in line


@pytest.mark.parametrize("address", ["zmq://127.0.0.1", "rtl_tcp://", "rtl_tcp://127.0.0.1:99999", "udp://127.0.0.1:1"])
def test_no_address_is_made_up(address):
    with pytest.raises(ValueError, match="an address must be"):
        recordings.read(address)


def test_opening_connects_to_nothing():
    with socket.create_server(("127.0.0.1", 0)) as server:
        for scheme in ("rtl_tcp", "zmq"):
            recordings.read(f"{scheme}://127.0.0.1:{server.getsockname()[1]}").blocks()
        server.settimeout(0.2)
        with pytest.raises(TimeoutError):
            server.accept()


@pytest.mark.parametrize("scheme", ["rtl_tcp", "zmq"])
def test_a_radio_whose_crystal_is_slow_gets_advice_that_works(receive, air, rng, scheme):
    high = air * np.exp(2j * np.pi * 43.4e3 / RATE * np.arange(air.size)) / 2
    high = (high + 0.02 * samples(rng, air.size)).astype(np.complex64)

    def serve(client):
        client.sendall(GREETING + stored(high, "cu8"))
        while client.recv(99):
            pass

    def listen(*options):
        with serving(serve) if scheme == "rtl_tcp" else publishing([high.tobytes()]) as address:
            return receive(f"{scheme}://{address.split('//')[-1]}", "--center", 868e6, "--seconds", 0.2, *options)

    _, packets, lines = listen()
    assert (packets, sum("--ppm -50.0" in line for line in lines)) == ([], 1)
    _, (packet,), _ = listen("--ppm", -50)
    assert (packet["crc_ok"], packet["frequency_hz"]) == (True, 868e6)
    assert abs(packet["cfo_hz"]) < 50
