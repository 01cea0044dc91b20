import pytest

from mcrim_fast import Packet
from mcrim_fast.radio.receiver.frame_state import FrameState
from mcrim_fast.radio.receiver.spurs import Sighting, SpurFilter
from mcrim_fast.radio.receiver.stats import Place, Remedy, Stats


def sighting(offset_hz, amplitude, has_ended=True):
    packet = Packet(0, b"same", True, 1.0, 0.0, 10.0, 0.05, 0, True, sf=7, offset_hz=offset_hz) if has_ended else None
    state = FrameState.DECODED if has_ended else FrameState.BODY
    return Sighting(Place(1.0, offset_hz, 7, 0), 0.0, amplitude, state, Remedy.NONE, False, packet)


@pytest.mark.parametrize(
    ("apart_hz", "down_db", "is_spur"), [(125e3, 11, True), (125e3, 10, False), (300e3, 27, True), (300e3, 25, False)]
)
def test_a_copy_is_a_spur_from_the_documented_level_on(apart_hz, down_db, is_spur):
    packets = SpurFilter(125e3, Stats()).packets_of([sighting(0, 1), sighting(apart_hz, 10 ** (-down_db / 20))])
    assert [packet.offset_hz for packet in packets] == ([0] if is_spur else [0, apart_hz])


def test_a_copy_waits_for_its_original():
    spurs = SpurFilter(125e3, Stats())
    assert spurs.packets_of([sighting(0, 1, has_ended=False), sighting(300e3, 0.01)]) == []
    assert [packet.offset_hz for packet in spurs.packets_of([sighting(0, 1)])] == [0]
