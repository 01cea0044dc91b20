import contextlib
import json
import signal
import subprocess

import pytest
from helpers import require_program
from link_helpers import Client, tnc


def test_the_simulation_carries_packets_both_ways_and_through_a_collision(rng):
    with tnc("sim", "--stations", 3, "--json", stations=3) as (process, ports), contextlib.ExitStack() as stack:
        one, two, three = (stack.enter_context(Client(port)) for port in ports)
        first, second, answer = rng.bytes(600), rng.bytes(600), b"\xc0\xdb\x1b[2J"
        one.send(first)
        two.send(second)
        assert {three.receive(), three.receive()} == {first, second}
        three.send(answer)
        assert [one.receive(), one.receive()] == [second, answer]
        assert [two.receive(), two.receive()] == [first, answer]
        lines = [json.loads(process.stdout.readline()) for _ in range(9)]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    heard = [line for line in lines if line["event"] == "heard" and line["payload_hex"] == answer.hex()]
    assert sorted(line["port"] for line in heard) == sorted(ports[:2])
    assert [(line["user"], line["snr_db"]) for line in heard] == [(2, pytest.approx(5, abs=1))] * 2


@pytest.mark.slow
def test_half_duplex_stations_with_much_to_say_take_turns(rng):
    options = "--half-duplex", "--bandwidth", 16e3  # slow, so that a busy machine's pauses are short beside a slot
    with tnc("sim", *options, stations=2) as (process, ports), Client(ports[0]) as one, Client(ports[1]) as two:
        ours, theirs = ([rng.bytes(130) for _ in range(3)] for _ in range(2))
        one.send(*ours)
        assert two.receive() == ours[0]
        two.send(*theirs)
        assert [two.receive() for _ in ours[1:]] == ours[1:]
        assert [one.receive() for _ in theirs] == theirs
        assert process.stdout.readline().split() == ["UTC", "port", "event", "user", "SNR", "dB", "bytes", "payload"]


@pytest.mark.slow
def test_an_aprs_packet_from_kissutil_to_kissutil():
    require_program("kissutil")
    packet = "N0CALL-9>APRS,WIDE1-1:!4903.50N/07201.75W-over chirps"

    def kissutil(port):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = ["timeout", "60", "stdbuf", "-oL", "kissutil", "-h", "127.0.0.1", "-p", str(port)]
        return subprocess.Popen(command, text=True, bufsize=1, errors="replace", **pipes)

    with tnc("sim", stations=2) as (_, ports), kissutil(ports[0]) as sender, kissutil(ports[1]) as receiver:
        # It drops what it is given before it has connected, so each must first have heard a beacon.
        beacon = bytes(letter << 1 for letter in b"BEACON0N0CALL") + b"\x61\x03\xf0ready"
        for client, other_port in ((sender, ports[1]), (receiver, ports[0])):
            with Client(other_port) as other:
                other.send(*[beacon] * 25)
            assert any("ready" in line for line in client.stdout)
        sender.stdin.write(f"d 30\n{packet}\n")
        assert next(line for line in receiver.stdout if "APRS" in line).strip() == f"[0] {packet}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tnc air.cf32", "must be soapy:ARGS, audio:DEVICE or sim"),
        ("tnc sim --frequency 1e8", "--frequency is for a radio"),
        ("tnc sim --duty-cycle 10", "--duty-cycle must be"),
        ("tnc sim --duty-cycle 0", "--duty-cycle must be"),
        ("tnc sim --user 31", "--user must be from 0 to 30"),
        ("tnc sim --users 1", "would not hear each other"),
        ("tnc sim --port 65535", "room for 2 stations"),
        ("tnc sim --port 0 --users 2 --sf 12 --bandwidth 10.4k --sample-rate 2M", "the longest of a packet has"),
        ("tnc sim --port 0 --code turbo", "code must be"),
        ("tnc soapy:driver=none", "needs --frequency"),
        ("tnc soapy:driver=none --frequency 1e8 --snr 3", "--snr is for sim"),
        ("tnc soapy:driver=none --frequency 1e8 --rigctld 127.0.0.1", "--rigctld is for audio"),
        ("tnc soapy:driver=none --frequency 1e8 --center 2e8", "must fit in the sample rate"),
        ("tnc audio:none --frequency 1e8", "tuned on the radio"),
        ("tnc audio:none --offset-hz 1000", "would fill -250 to 2250 Hz"),
        ("tx - soapy:driver=none --center 1e8", "only with an explicit --frequency"),
        ("tx - air.cf32 --gain 3", "--gain-db is for soapy"),
        ("tx - air.cf32 --ppm 3", "--ppm needs --frequency"),
        ("rx soapy:driver=none", "needs its frequency"),
        ("rx audio:none --antenna RX2", "only soapy:ARGS takes an antenna"),
    ],
)
def test_bad_options_are_refused_before_any_device_is_opened(run, line, message):
    _, err = run(line, status=2)
    assert message in err
