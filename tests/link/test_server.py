import contextlib
import socket
import sys
import threading
import warnings

import pytest
from helpers import wait_until
from link_helpers import Client

from mcrim_fast.link import client, server
from mcrim_fast.link.outbox import MAX_PACKETS_EACH, Outbox


@pytest.fixture
def outbox():
    return Outbox()


@pytest.fixture
def said():
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield lambda words: any(words in str(warning.message) for warning in caught)


@pytest.fixture
def kiss(outbox, said):
    serving = server.KissServer("127.0.0.1", 0, outbox)
    serving.listen()
    thread = threading.Thread(target=serving.serve, daemon=True)
    thread.start()
    yield serving
    serving.close()
    wait_until(lambda: not thread.is_alive())


def taken(outbox):
    assert outbox.wait(60)
    return outbox.take()


def known_client(kiss, outbox):
    """Once its packet has arrived, the server knows of it."""
    client = Client(kiss.port)
    client.send(b"hello")
    assert taken(outbox) == b"hello"
    return client


def test_clients_come_and_go_and_each_gets_every_packet(kiss, outbox):
    with known_client(kiss, outbox) as staying:
        for number in range(3):
            with known_client(kiss, outbox) as passing:
                kiss.deliver(b"\xc0\xdb%d" % number)
                assert passing.receive() == staying.receive() == b"\xc0\xdb%d" % number
                passing.socket.sendall(b"\xc0\x00half a frame")
        staying.send(b"whole")
        assert taken(outbox) == b"whole"


def test_packets_are_sent_though_their_client_has_left(kiss, outbox):
    packets = [b"%400d" % number for number in range(3 * MAX_PACKETS_EACH)]
    with Client(kiss.port) as client:
        client.send(*packets)
        wait_until(lambda: outbox.count == MAX_PACKETS_EACH)
    for packet in packets:
        kiss.deliver(b"which resets the connection")
        assert taken(outbox) == packet


@pytest.mark.skipif(sys.platform != "linux", reason="it counts on the sizes of Linux's buffers")
@pytest.mark.parametrize("count", [300, 1300])
def test_a_client_that_writes_much_and_leaves_loses_nothing(kiss, outbox, said, monkeypatch, count):
    """Its system still holds the last of them, and drops those as soon as we write to it."""
    monkeypatch.setattr(client, "_REST_RATIO", 0)
    monkeypatch.setattr(client, "RETRY_S", 0.001)
    packets = [b"%1400d" % number for number in range(count)]
    with Client(kiss.port) as leaving:
        leaving.send(*packets)
    kiss.deliver(b"which resets the connection")
    assert [taken(outbox) for _ in packets] == packets
    assert not said("may be lost")


@pytest.mark.skipif(sys.platform != "linux", reason="it counts on the sizes of Linux's buffers")
@pytest.mark.parametrize("count", [100, 1300])
def test_every_packet_that_was_not_taken_is_counted(kiss, outbox, count):
    with Client(kiss.port) as staying:
        staying.send(*[b"\xc0\x00" * 500] * count)
        taken(outbox)
        assert kiss.count_unsent() == count - 1


def test_a_reset_that_cuts_packets_off_is_named(kiss, outbox, said):
    with known_client(kiss, outbox) as crashing:
        crashing.socket.sendall(b"\xc0\x00whole\xc0\xc0\x00cut o")
        assert taken(outbox) == b"whole"
        kiss.deliver(b"left unread, so that closing resets")
        crashing.socket.recv(1)
    wait_until(lambda: said("its last packets may be lost"))


def test_a_full_queue_pushes_back_on_its_own_client_alone(kiss, outbox):
    with Client(kiss.port) as flooding, Client(kiss.port) as modest:
        flooding.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 14)
        flooding.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):
            flooding.socket.sendall((b"\xc0\x00" + b"f" * 1000) * 2000)
        modest.send(b"modest")
        wait_until(lambda: outbox.count == MAX_PACKETS_EACH + 1)
        assert [taken(outbox) for _ in range(2)] == [b"f" * 1000, b"modest"]
        assert {taken(outbox) for _ in range(2 * MAX_PACKETS_EACH)} == {b"f" * 1000}


def test_a_client_that_does_not_read_misses_whole_packets_and_harms_no_other(kiss, outbox, said):
    with known_client(kiss, outbox) as deaf, known_client(kiss, outbox) as reading:
        packets = [b"%1500d" % number for number in range(1000)]
        for packet in packets:
            kiss.deliver(packet)
            assert reading.receive() == packet
        assert said("does not read")
        deaf.socket.settimeout(0.5)
        kept = []
        with contextlib.suppress(TimeoutError):
            while True:
                kept.append(deaf.receive())
        assert 0 < len(kept) < 500
        assert set(kept) < set(packets)


def test_packets_that_cannot_be_sent_are_named(kiss, outbox, said):
    with Client(kiss.port) as client:
        client.socket.sendall(b"GET / HTTP/1.1\r\n\xc0\x00\xdb?\xc0\x00" + bytes(1_000_000))
        client.send(bytes(1500))
        assert taken(outbox) == bytes(1500)
    assert said("over 1,500 bytes")
    assert said("not escaped")


def test_clients_past_the_limit_are_turned_away(kiss, outbox, monkeypatch):
    monkeypatch.setattr(server, "MAX_CLIENTS", 1)
    with known_client(kiss, outbox) as first, Client(kiss.port) as second:
        with contextlib.suppress(ConnectionError):
            assert second.socket.recv(1) == b""
        kiss.deliver(b"still served")
        assert first.receive() == b"still served"


def test_a_port_in_use_is_named(kiss):
    with pytest.raises(OSError, match=f"cannot serve on 127.0.0.1, port {kiss.port}"):
        server.KissServer("127.0.0.1", kiss.port, Outbox())


def test_a_server_that_is_closed_before_its_thread_runs_does_not_serve(outbox):
    serving = server.KissServer("127.0.0.1", 0, outbox)
    serving.listen()
    serving.close()
    thread = threading.Thread(target=serving.serve, daemon=True)
    thread.start()
    wait_until(lambda: not thread.is_alive())
    with pytest.raises(ConnectionRefusedError):
        Client(serving.port)


def test_clients_that_have_left_cannot_fill_the_memory(outbox):
    assert sum(outbox.offer(client, b"packet") for client in range(10_000)) == outbox.count < 5000
