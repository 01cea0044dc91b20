import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcrim_fast.link import kiss

AWKWARD = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00a"), min_size=1, max_size=12).map(bytes)


def test_the_two_special_bytes_are_escaped():
    assert kiss.framed(b"a\xc0\xdb\xdc") == b"\xc0\x00a\xdb\xdc\xdb\xdd\xdc\xc0"


@given(st.lists(AWKWARD, max_size=5), st.integers(1, 9))
def test_packets_come_back_however_the_stream_is_cut(packets, size):
    stream = b"".join(map(kiss.framed, packets))
    deframer = kiss.Deframer(12)
    assert [one for at in range(0, len(stream), size) for one in deframer.feed(stream[at : at + size])] == packets


@pytest.mark.parametrize(
    ("stream", "too_long", "malformed"),
    [
        pytest.param(b"\x00before the first FEND", 0, 0, id="unframed"),
        pytest.param(b"\xc0\x01\x1e\xc0\x05\x01\xc0\xff", 0, 0, id="commands"),
        pytest.param(b"\xc0\x10port", 0, 0, id="port 1"),
        pytest.param(b"\xc0\xc0\xc0\x00", 0, 0, id="empty"),
        pytest.param(b"\xc0\x00a\xdbb\xc0\x00a\xdb", 0, 2, id="bad escapes"),
        pytest.param(b"\xc0\x0012345\xc0\x00" + b"\xdb\xdc" * 5 + b"\xc0\x00" + b"\xdb\xdd" * 99, 3, 0, id="too long"),
    ],
)
def test_what_is_no_packet_does_not_cost_the_next(stream, too_long, malformed):
    deframer = kiss.Deframer(4)
    assert list(deframer.feed(stream + b"\xc0\x00" + b"\xdb\xdc" * 4 + b"\xc0")) == [b"\xc0" * 4]
    assert (deframer.too_long, deframer.malformed) == (too_long, malformed)


def test_an_endless_frame_is_not_kept():
    deframer, piece = kiss.Deframer(1500), bytes(10_000)
    tracemalloc.start()
    assert not [packet for data in [b"\xc0"] + [piece] * 1000 for packet in deframer.feed(data)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000
