import contextlib
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from live_helpers import publishing
from recording_helpers import RATE, gnu_radio_python, stored, tagged

from mcrim_fast.recordings.live import zeromq


def test_another_kind_of_zeromq_sink_is_named(receive):
    with publishing([], zmq.PUSH) as address:
        assert "no ZeroMQ publisher" in receive(address)[2][0]


@pytest.mark.parametrize("form", ["plain", "tags", "key"])
def test_zeromq_with_and_without_tags(receive, air, form):
    parts = {start: air[start : start + 999].tobytes() for start in range(0, air.size, 999)}
    wrap = {"plain": lambda _, data: data, "tags": lambda at, data: tagged(at + 77, data, (at + 80, "x", (1, 2.0)))}
    messages = [[b"key", data] if form == "key" else wrap[form](at, data) for at, data in parts.items()]
    with publishing(messages, close=True) as address:
        status, (packet,), lines = receive(address)
    assert (status, round(packet["time_s"], 3), packet["crc_ok"]) == (2, 0.02, True)
    assert "publisher closed" in lines[-1]


def test_tags_may_count_halves_of_samples(receive, air):
    shorts = np.frombuffer(stored(air, "ci16"), "<i2")
    with publishing([tagged(at, shorts[at : at + 1001].tobytes()) for at in range(0, shorts.size, 1001)]) as address:
        assert receive(address, "--format", "cs16", "--seconds", 0.25)[::2] == (0, ["mcrim: 1 packet in 0.25 s"])


def test_tags_show_a_loss_and_keep_later_times_right(receive, air):
    tags = (100, "rx_time", (1_700_000_000, 0.0)), (100, "rx_freq", 868e6)
    with publishing([tagged(100, air.tobytes(), *tags), tagged(100 + RATE, air.tobytes())]) as address:
        status, packets, lines = receive(address, "--seconds", 1.25)
    assert [(p["time_utc"][14:23], p["frequency_hz"]) for p in packets] == [("13:20.020", 868e6), ("13:21.020", 868e6)]
    assert status == 0
    assert "187,500 samples were dropped" in lines[0]


@given(st.lists(st.integers(0, 14) | st.just(255), max_size=80).map(bytes))
def test_any_message_is_parsed_or_refused(junk):
    with contextlib.suppress(ValueError):
        assert junk.endswith(zeromq.parse(tagged(0, b"")[:11] + junk).data)


@pytest.mark.slow
@pytest.mark.parametrize("tags", [[], ["--no-tags"]])
def test_the_flowgraph_in_gnu_radio(receive, air, tmp_path, tags):
    air.tofile(tmp_path / "air.cf32")
    script = Path(__file__).parents[3] / "scripts" / "zmq_flowgraph.py"
    options = "--repeat", "--sample-rate", str(RATE), "--address", "tcp://127.0.0.1:*", *tags
    with subprocess.Popen(
        [gnu_radio_python(), script, tmp_path / "air.cf32", *options], stdout=subprocess.PIPE
    ) as graph:
        try:
            status, packets, _ = receive(
                graph.stdout.readline().decode().strip().replace("tcp", "zmq"), "--seconds", 1.2
            )
        finally:
            graph.kill()
    times = [packet["time_s"] for packet in packets if packet["crc_ok"]]
    assert (status, len(times) >= 4) == (0, True)
    np.testing.assert_allclose(np.diff(times), 0.25, atol=1e-6)


def test_a_rate_in_the_tags_is_mentioned_where_another_was_assumed(mcrim, air):
    with publishing([tagged(0, air.tobytes(), (0, "rx_rate", float(RATE)))]) as address:
        assert f"tags give a sample rate of {RATE}" in mcrim("rx", address, "--seconds", 0.05)[2]


def test_a_given_centre_outranks_the_first_tag(receive, air):
    with publishing([tagged(0, air.tobytes(), (0, "rx_freq", 993e6))]) as address:
        (packet,) = receive(address, "--center", 868e6, "--seconds", 0.2)[1]
    assert packet["frequency_hz"] == 868e6
