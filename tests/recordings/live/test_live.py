"""Servers of the tests' own, and GNU Radio where it is installed; all on loopback."""

import contextlib
import json
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from helpers import samples
from hypothesis import given
from hypothesis import strategies as st
from recording_helpers import RATE, gnu_radio_python, stored, tagged

from mcrim_fast import recordings
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.live import buffer, zeromq

GREETING = b"RTL0" + struct.pack(">II", 5, 29)


@pytest.fixture
def air(iq):
    """A quarter of a second, with a frame at 0.02 s."""
    return np.pad(iq, (5000, RATE // 4 - 5000 - iq.size))


@pytest.fixture
def hear(mcrim):
    def run(address, *options):
        status, out, err = mcrim("rx", address, "--sample-rate", RATE, "--json", *options)
        lines = [line for line in err.splitlines() if "compiling" not in line]
        return status, [json.loads(line) for line in out.splitlines()], lines

    return run


@contextlib.contextmanager
def serving(serve):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def accept():
            with contextlib.suppress(OSError), server.accept()[0] as client:
                serve(client)

        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}"


@contextlib.contextmanager
def publishing(messages, kind=zmq.XPUB, close=False):
    with zmq.Context() as context, context.socket(kind) as publisher:
        port = publisher.bind_to_random_port("tcp://127.0.0.1")

        def publish():
            if messages and publisher.poll(300_000):
                for message in messages:
                    publisher.send_multipart(message if isinstance(message, list) else [message])
                if close:
                    publisher.close()

        (thread := threading.Thread(target=publish)).start()
        yield f"zmq://127.0.0.1:{port}"
        thread.join()


def test_rtl_tcp_is_tuned_and_heard_however_the_stream_is_cut(hear, air):
    commands = []

    def serve(client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in GREETING:
            client.sendall(bytes([byte]))
        commands.extend(struct.iter_unpack(">BI", client.recv(20, socket.MSG_WAITALL)))
        while data := stored(air, "cu8"):
            for start in range(0, len(data), 1001):
                client.sendall(data[start : start + 1001])

    with serving(serve) as address:
        options = "--center", 868e6, "--frequency", 868e6, "--gain", 20.7, "--seconds", 0.5
        status, packets, lines = hear(f"rtl_tcp://{address}", *options)
    assert commands == [(2, RATE), (1, 868_000_000), (3, 1), (4, 207)]
    assert (status, lines) == (0, ["mcrim: 2 packets in 0.5 s"])
    assert [(p["frequency_hz"], round(p["time_s"], 3)) for p in packets] == [(868e6, 0.02), (868e6, 0.27)]
    assert packets[0]["time_utc"][:4] >= "2026"


@pytest.mark.parametrize(("wait", "cause"), [(0, "closed the connection"), (1, "nothing came for 0.3 s")])
def test_a_drop_or_a_stall_keeps_the_packets_so_far(hear, air, monkeypatch, wait, cause):
    def serve(client):
        client.sendall(GREETING + stored(air[:30_000], "cu8"))
        client.recv(99)
        client.recv(wait)

    monkeypatch.setattr(buffer, "STALL_SECONDS", 60 if not wait else 0.3)
    with serving(serve) as address:
        status, packets, lines = hear(f"rtl_tcp://{address}", "--center", 868e6)
    assert (status, len(packets), len(lines)) == (2, 1, 2)
    assert lines[1].startswith(f"mcrim: error: rtl_tcp://{address}: ")
    assert cause in lines[1]


@pytest.mark.parametrize("scheme", ["rtl_tcp", "zmq"])
def test_a_refusal_or_a_wrong_protocol_gives_one_line(hear, scheme):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        status, _, (line,) = hear(f"{scheme}://127.0.0.1:{unused.getsockname()[1]}")
    assert status == 2
    assert "refused" in line
    with serving(lambda client: client.sendall(b"HTTP/1.1 400 \x1b[2J" + bytes(99))) as address:
        status, _, (line,) = hear(f"{scheme}://{address}")
    assert status == 2
    assert "this is no" in line


def test_another_kind_of_zeromq_sink_is_named(hear):
    with publishing([], zmq.PUSH) as address:
        assert "no ZeroMQ publisher" in hear(address)[2][0]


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


@pytest.mark.parametrize("form", ["plain", "tags", "key"])
def test_zeromq_with_and_without_tags(hear, air, form):
    parts = {start: air[start : start + 999].tobytes() for start in range(0, air.size, 999)}
    wrap = {"plain": lambda _, data: data, "tags": lambda at, data: tagged(at + 77, data, (at + 80, "x", (1, 2.0)))}
    messages = [[b"key", data] if form == "key" else wrap[form](at, data) for at, data in parts.items()]
    with publishing(messages, close=True) as address:
        status, (packet,), lines = hear(address)
    assert (status, round(packet["time_s"], 3), packet["crc_ok"]) == (2, 0.02, True)
    assert "publisher closed" in lines[-1]


def test_tags_may_count_halves_of_samples(hear, air):
    shorts = np.frombuffer(stored(air, "ci16"), "<i2")
    with publishing([tagged(at, shorts[at : at + 1001].tobytes()) for at in range(0, shorts.size, 1001)]) as address:
        assert hear(address, "--format", "cs16", "--seconds", 0.25)[::2] == (0, ["mcrim: 1 packet in 0.25 s"])


def test_tags_show_a_loss_and_keep_later_times_right(hear, air):
    tags = (100, "rx_time", (1_700_000_000, 0.0)), (100, "rx_freq", 868e6)
    with publishing([tagged(100, air.tobytes(), *tags), tagged(100 + RATE, air.tobytes())]) as address:
        status, packets, lines = hear(address, "--seconds", 1.25)
    assert [(p["time_utc"][14:23], p["frequency_hz"]) for p in packets] == [("13:20.020", 868e6), ("13:21.020", 868e6)]
    assert status == 0
    assert "187,500 samples were dropped" in lines[0]


@given(st.lists(st.integers(0, 14) | st.just(255), max_size=80).map(bytes))
def test_any_message_is_parsed_or_refused(junk):
    with contextlib.suppress(ValueError):
        assert junk.endswith(zeromq.parse(tagged(0, b"")[:11] + junk).data)


@pytest.mark.parametrize(("rate", "loses"), [(np.inf, True), (0, False)])
def test_a_full_buffer_drops_and_counts_or_makes_a_fast_source_wait(monkeypatch, recwarn, rate, loses):
    monkeypatch.setattr(buffer, "MAX_SAMPLES", 1000)
    produced, position, lost = [], 0, 0

    def source():
        for number in range(200):
            produced.append(number)
            yield np.full(100, number, np.complex64)

    for event in buffer.buffered(source(), rate):
        if not position:
            time.sleep(0.3)
            assert len(produced) == 200 if loses else len(produced) < 15
        if isinstance(event, Capture):
            position, lost = position + event.lost, lost + event.lost
        else:
            assert event[0] == position // 100
            position += event.size
    assert (position, lost > 0, len(recwarn) > 0) == (20_000, loses, loses)


@pytest.mark.slow
@pytest.mark.parametrize("tags", [[], ["--no-tags"]])
def test_the_flowgraph_in_gnu_radio(hear, air, tmp_path, tags):
    air.tofile(tmp_path / "air.cf32")
    script = Path(__file__).parents[3] / "scripts" / "zmq_flowgraph.py"
    options = "--repeat", "--sample-rate", str(RATE), "--address", "tcp://127.0.0.1:*", *tags
    with subprocess.Popen(
        [gnu_radio_python(), script, tmp_path / "air.cf32", *options], stdout=subprocess.PIPE
    ) as graph:
        try:
            status, packets, _ = hear(graph.stdout.readline().decode().strip().replace("tcp", "zmq"), "--seconds", 1.2)
        finally:
            graph.kill()
    times = [packet["time_s"] for packet in packets if packet["crc_ok"]]
    assert (status, len(times) >= 4) == (0, True)
    np.testing.assert_allclose(np.diff(times), 0.25, atol=1e-6)


@pytest.mark.parametrize(("sample_format", "datatype"), [(1, "cu8"), (2, "ci16")])
def test_rsp_tcp_in_extended_mode(hear, air, sample_format, datatype):
    def serve(client):
        about = struct.pack(">4s5IB13si3B", b"RSP0", 1, 0x81, 0, 255, sample_format, 1, b"", 0, 1, 20, 59)
        client.sendall(GREETING + about[:2])
        client.recv(99)
        client.sendall(about[2:] + stored(air, datatype))
        client.recv(1)

    with serving(serve) as address:
        status, packets, lines = hear(f"rtl_tcp://{address}", "--seconds", 0.2)
    assert (status, [round(packet["time_s"], 3) for packet in packets]) == (0, [0.02])
    assert "100 MHz; to change that, give --center" in lines[0]


def test_a_rate_in_the_tags_is_mentioned_where_another_was_assumed(mcrim, air):
    with publishing([tagged(0, air.tobytes(), (0, "rx_rate", float(RATE)))]) as address:
        assert f"tags give a sample rate of {RATE}" in mcrim("rx", address, "--seconds", 0.05)[2]


def test_a_given_centre_outranks_the_first_tag(hear, air):
    with publishing([tagged(0, air.tobytes(), (0, "rx_freq", 993e6))]) as address:
        (packet,) = hear(address, "--center", 868e6, "--seconds", 0.2)[1]
    assert packet["frequency_hz"] == 868e6


@pytest.mark.parametrize("scheme", ["rtl_tcp", "zmq"])
def test_a_radio_whose_crystal_is_slow_gets_advice_that_works(hear, air, rng, scheme):
    high = air * np.exp(2j * np.pi * 43.4e3 / RATE * np.arange(air.size)) / 2
    high = (high + 0.02 * samples(rng, air.size)).astype(np.complex64)

    def serve(client):
        client.sendall(GREETING + stored(high, "cu8"))
        while client.recv(99):
            pass

    def listen(*options):
        with serving(serve) if scheme == "rtl_tcp" else publishing([high.tobytes()]) as address:
            return hear(f"{scheme}://{address.split('//')[-1]}", "--center", 868e6, "--seconds", 0.2, *options)

    _, packets, lines = listen()
    assert (packets, sum("--ppm -50.0" in line for line in lines)) == ([], 1)
    _, (packet,), _ = listen("--ppm", -50)
    assert (packet["crc_ok"], packet["frequency_hz"]) == (True, 868e6)
    assert abs(packet["cfo_hz"]) < 50
