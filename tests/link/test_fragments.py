import dataclasses
import json

import pytest
from helpers import STORED

from mcrim_fast import Modem, Packet, Receiver, recordings
from mcrim_fast.link.fragments import Cutter, Joiner, fragment_of

DELAY_S = 0.3


def frames_of(cutter, packet, user=0):
    return [Packet(user, one.payload, True, 0, 0, 10, 0.1, one.sequence, one.last) for one in cutter.cut(packet)]


def joined(frames, joiner=None, now_s=0):
    joiner = joiner or Joiner(0)
    packets = []
    for fragment in filter(None, map(fragment_of, frames)):
        joiner.add(fragment, now_s)
        packets += joiner.take(now_s)
    return [packet.data for packet in packets + joiner.take(now_s)]


@pytest.mark.parametrize(("size", "count"), [(1, 1), (250, 1), (251, 2), (500, 2), (1499, 6), (1500, 6)])
def test_a_packet_comes_once_from_frames_in_any_order(rng, size, count):
    packet = rng.bytes(size)
    frames = frames_of(Cutter(), packet)
    assert len(frames) == count
    assert joined([(frames * 3)[place] for place in rng.permutation(3 * count)]) == [packet]


@pytest.mark.parametrize("size", [0, 1501])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="1 to 1500 bytes"):
        Cutter().cut(bytes(size))


@pytest.mark.parametrize("lost", range(3))
def test_a_packet_that_lacks_a_frame_does_not_come(rng, lost):
    frames = frames_of(Cutter(), rng.bytes(600))
    frames[lost] = dataclasses.replace(frames[lost], crc_ok=False)
    assert joined(frames) == []


def test_senders_are_not_mixed_even_if_their_numbers_agree(rng):
    packets = rng.bytes(600), rng.bytes(600)
    one, other = (frames_of(Cutter(7), packet, user) for user, packet in enumerate(packets))
    assert joined([frame for pair in zip(one, other, strict=True) for frame in pair]) == list(packets)


def test_a_sender_who_restarts_is_neither_mixed_with_its_last_run_nor_taken_for_a_copy(rng):
    before, after = frames_of(Cutter(), rng.bytes(600)), frames_of(Cutter(), rng.bytes(600))
    assert joined(before[:2] + after[2:]) == []
    assert joined(frames_of(Cutter(), b"same") + frames_of(Cutter(), b"same")) == [b"same"] * 2


def test_a_packet_waits_for_one_that_it_overtook_but_not_for_ever():
    cutter, joiner = Cutter(2**32 - 2), Joiner(DELAY_S)
    a, b, c, _, e, f = (frames_of(cutter, bytes([letter])) for letter in b"abcdef")
    assert joined(a, joiner, -DELAY_S) == []
    assert joined(c + b + f + e, joiner) == [b"a", b"b", b"c"]
    assert joined([], joiner, 0.9 * DELAY_S) == []
    assert joined([], joiner, DELAY_S) == [b"e", b"f"]


def test_a_new_senders_second_packet_does_not_overtake_its_first():
    cutter, joiner = Cutter(), Joiner(DELAY_S)
    first, second = frames_of(cutter, b"first"), frames_of(cutter, b"second")
    assert joined(second, joiner, 0.1) == []
    joiner.add(fragment_of(*first), 0)
    assert joined([], joiner, DELAY_S) == [b"first", b"second"]


def test_packets_that_never_complete_are_forgotten():
    cutter = Cutter()
    packets = [frames_of(cutter, bytes([number % 256]) * 300) for number in range(300)]
    joiner = Joiner(0)
    assert joined([first for first, _ in packets], joiner) == []
    assert joined([packets[0][1], packets[-1][1]], joiner) == [bytes([299 % 256]) * 300]


def test_other_frames_are_no_fragments():
    (frame,) = frames_of(Cutter(), b"packet")
    assert fragment_of(frame)
    for change in ({"file_check": 0}, {"payload": b"plain text"}, {"last": False}, {"sequence": 6}, {"payload": b""}):
        assert fragment_of(dataclasses.replace(frame, **change)) is None
    with pytest.warns(UserWarning, match="version 2"):
        assert fragment_of(dataclasses.replace(frame, payload=b"\xa2" + frame.payload[1:])) is None


def test_the_stored_packet_of_version_1():
    stored = json.loads((STORED / "packet-v1.json").read_text())
    packet = bytes.fromhex(stored["packet_hex"])
    cut = [[one.sequence, one.last, one.payload.hex()] for one in Cutter(stored["number"]).cut(packet)]
    assert cut == [[one["sequence"], one["last"], one["payload_hex"]] for one in stored["frames"]]
    receiver = Receiver(Modem(), sample_rate=125e3)
    (samples,) = recordings.read(STORED / "packet-v1.cs8").blocks()
    assert joined(receiver.feed(samples) + receiver.flush()) == [packet]
