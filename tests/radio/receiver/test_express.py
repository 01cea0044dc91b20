import pickle

import numpy as np
import pytest
from airwaves import Sent, collision, contents, gateway_traffic, good, placed, receive, scene
from conditions import CONDITIONS, RATE, stream

from mcrim_fast import Modem, Receiver, Transmitter, WidebandReceiver

PROMISED_SYMBOLS = 32


def delays_symbols(receiver, iq, rate, chunk_samples):
    delays = []
    for stop in range(chunk_samples, iq.size, chunk_samples):
        for packet in receiver.feed(iq[stop - chunk_samples : stop]):
            assert packet.crc_ok
            delays.append((stop / rate - packet.time_s - packet.duration_s) * 125e3 / Modem(packet.sf).length)
    return delays


@pytest.mark.parametrize(("sf", "rate"), [(5, 2.4e6), (6, 160e3), (7, 125e3), (7, 1_000_037), (10, 250e3)])
def test_a_clean_frame_comes_once_and_within_32_symbols(rng, sf, rate):
    modem = Modem(sf)
    symbol_s = modem.length / 125e3
    kinds = [(size, code) for size in (0, 60) for code in ("rs", "ldpc")]
    frames = [
        Sent(number, rng.bytes(size), (number * 150 + rng.uniform(0, 9)) * symbol_s, 900, 5, code)
        for number, (size, code) in enumerate(kinds)
    ]
    receiver = Receiver(modem, sample_rate=rate, low_latency=True)
    delays = delays_symbols(receiver, scene(rng, modem, frames, rate, 800 * symbol_s), rate, int(symbol_s * rate))
    assert len(delays) == len(frames)
    assert max(delays) <= PROMISED_SYMBOLS
    assert receiver.flush() == []
    assert receiver.stats["decoded"] == len(frames)


def test_short_symbols_do_not_wait_for_long_ones(rng):
    iq = scene(rng, Modem(7), [Sent(1, b"short")], 5e5, 0.15)
    receiver = WidebandReceiver([Modem(7), Modem(11)], [-15e4, 0], sample_rate=5e5, low_latency=True)
    (delay,) = delays_symbols(receiver, iq, 5e5, 500)
    assert delay <= PROMISED_SYMBOLS


@pytest.mark.parametrize(("users", "spread_db"), [(2, 0), (3, 30), (8, 10)])
def test_collisions_still_decode(rng, users, spread_db):
    frames = collision(rng, users, spread_db, code="ldpc") + collision(rng, users, spread_db, 0.15)
    packets = receive(scene(rng, Modem(), frames, seconds=0.5), Modem(), low_latency=True)
    assert good(packets) == contents(frames)
    assert len(packets) == len(frames)


@pytest.mark.parametrize("name", ["LoRa sf 7, +20 dB", "carrier, +40 dB"])
def test_what_needs_excision_still_comes(rng, name):
    frames, iq = stream(rng, CONDITIONS[name], 4, "ldpc")
    assert good(receive(iq, Modem(), RATE, low_latency=True)) == contents(frames)


def test_a_lost_frame_is_reported_once_and_a_repeated_one_twice():
    frame = Transmitter(Modem(), 1, 5e5).frame(b"the same" * 9)
    iq = np.concatenate([frame, frame, frame[: frame.size // 2], np.zeros(200_000)])
    assert [packet.crc_ok for packet in receive(iq, Modem(), low_latency=True)] == [True, True, False]


def test_chunks_threads_and_pickling_change_nothing(rng):
    offsets_hz = [-1e5, -8e4, 1e5]  # the first two both hear the frames of either
    iq, sent = gateway_traffic(rng, {7: 2, 8: 1}, offsets_hz[::2], 5e5, 0.5)
    whole, cut = (
        WidebandReceiver([Modem(7), Modem(8)], offsets_hz, None, 5e5, threads=threads, low_latency=True)
        for threads in (1, 2)
    )
    expected = whole.feed(iq) + whole.flush()
    assert placed(expected) == sent
    cut = pickle.loads(pickle.dumps(cut))
    chunks = np.split(iq, np.sort(rng.integers(iq.size, size=30)))
    assert [packet for chunk in chunks for packet in cut.feed(chunk)] + cut.flush() == expected


@pytest.mark.parametrize("size", [32, 255])
def test_a_spur_is_no_packet_though_only_the_thorough_lane_decodes_its_original(rng, size):
    original = Sent(0, rng.bytes(size), 0.12, 2e5, 40, "ldpc")
    others = [Sent(user, rng.bytes(size), rng.uniform(0.11, 0.13), 2e5, 20, "ldpc") for user in range(1, 6)]
    spur = original._replace(cfo_hz=-2e5, snr_db=10)
    for extra, expected in (spur, []), (spur._replace(payload=b"its own"), [(0, b"its own")]):
        iq = scene(rng, Modem(), [original, extra, *others], 1e6, 0.8)
        receiver = WidebandReceiver([Modem()], [-2e5, 2e5], low_latency=True)
        packets = receiver.feed(iq) + receiver.flush()
        assert good(packet for packet in packets if packet.offset_hz < 0) == expected
        assert good(packet for packet in packets if packet.offset_hz > 0) == contents([original, *others])
