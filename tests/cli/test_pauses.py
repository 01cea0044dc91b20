"""A live source that stops for a while, as behind a squelch."""

import json
import subprocess

import numpy as np
import pytest
from airwaves import at_snr, noise
from signalling import Command

from mcrim_fast import Modem, Transmitter
from mcrim_fast.cli.listening import Listener
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.recordings.recording import Pause


@pytest.mark.parametrize("offsets_hz", [[0], [0, 200e3]])
@pytest.mark.parametrize("low_latency", [False, True])
def test_pauses_anywhere_lose_no_frame_and_repeat_none(rng, low_latency, offsets_hz):
    """The frames are alike, and the second is overlapped by a third."""
    same, other = (at_snr(Transmitter(Modem(), user).frame(b"again"), 10) for user in (0, 1))
    air = noise(rng, 4 * same.size, 1e6)
    starts = 1000, 1000 + 3 * same.size // 2, 1000 + 2 * same.size
    for start, frame in zip(starts, [same, same, other], strict=True):
        air[start : start + frame.size] += frame
    listener = Listener(Plan([Modem()], Channels(offsets_hz, False, 1e6, 125e3), low_latency=low_latency))
    reported_at = []
    for block in np.array_split(air, 37):
        for report in listener.take(block) + listener.take(Pause()):
            assert (report.packet.crc_ok, report.packet.payload) == (True, b"again")
            reported_at.append(listener.samples)
    assert listener.flush() + listener.take(Pause()) == []
    assert len(reported_at) == 3
    assert all(at < start + same.size + air.size / 37 for at, start in zip(reported_at, starts, strict=True))
    assert listener.stats["decoded"] == 3


def test_a_packet_is_printed_while_the_pipe_is_idle():
    first, second = (Transmitter(Modem()).frame(payload).tobytes() for payload in (b"whole", b"interrupted"))
    with Command(["rx", "-", "--json"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(first + second[:150_003])
        process.stdin.flush()
        lines = [process.stdout.readline(), *process.communicate(second[150_003:], 60)[0].splitlines()]
    assert [bytes.fromhex(json.loads(line)["payload_hex"]) for line in lines] == [b"whole", b"interrupted"]
