import socket
import struct

import pytest
from live_helpers import GREETING, serving
from recording_helpers import RATE, stored

from mcrim_fast.recordings.live import buffer


def test_rtl_tcp_is_tuned_and_received_however_the_stream_is_cut(receive, air):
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
        status, packets, lines = receive(f"rtl_tcp://{address}", *options)
    assert commands == [(2, RATE), (1, 868_000_000), (3, 1), (4, 207)]
    assert (status, lines) == (0, ["mcrim: 2 packets in 0.5 s"])
    assert [(p["frequency_hz"], round(p["time_s"], 3)) for p in packets] == [(868e6, 0.02), (868e6, 0.27)]
    assert packets[0]["time_utc"][:4] >= "2026"


@pytest.mark.parametrize(("wait", "cause"), [(0, "closed the connection"), (1, "nothing came for 0.3 s")])
def test_a_drop_or_a_stall_keeps_the_packets_so_far(receive, air, monkeypatch, wait, cause):
    def serve(client):
        client.sendall(GREETING + stored(air[:30_000], "cu8"))
        client.recv(99)
        client.recv(wait)

    monkeypatch.setattr(buffer, "STALL_SECONDS", 60 if not wait else 0.3)
    with serving(serve) as address:
        status, packets, lines = receive(f"rtl_tcp://{address}", "--center", 868e6)
    assert (status, len(packets), len(lines)) == (2, 1, 2)
    assert lines[1].startswith(f"mcrim: error: rtl_tcp://{address}: ")
    assert cause in lines[1]


@pytest.mark.parametrize(("sample_format", "datatype"), [(1, "cu8"), (2, "ci16")])
def test_rsp_tcp_in_extended_mode(receive, air, sample_format, datatype):
    def serve(client):
        about = struct.pack(">4s5IB13si3B", b"RSP0", 1, 0x81, 0, 255, sample_format, 1, b"", 0, 1, 20, 59)
        client.sendall(GREETING + about[:2])
        client.recv(99)
        client.sendall(about[2:] + stored(air, datatype))
        client.recv(1)

    with serving(serve) as address:
        status, packets, lines = receive(f"rtl_tcp://{address}", "--seconds", 0.2)
    assert (status, [round(packet["time_s"], 3) for packet in packets]) == (0, [0.02])
    assert "100 MHz; to change that, give --center" in lines[0]
