import multiprocessing
import threading

import numpy as np
import pytest
from airwaves import at_snr, gateway_traffic, noise, placed, shifted

from mcrim_fast import Modem, Transmitter, WidebandReceiver
from mcrim_fast.kernels.frontend import filter_bank

RATE, OFFSETS, MODEMS = 1e6, [-310e3, 0.0, 200e3], [Modem(7), Modem(8), Modem(9)]


def listen(iq, offsets=OFFSETS, rate=RATE, **options):
    receiver = WidebandReceiver(MODEMS, offsets, sample_rate=rate, **options)
    return receiver.feed(iq) + receiver.flush()


def on_air(rng, *frames):
    """Each is (sf, payload, Hz, start in seconds, SNR)."""
    iq = noise(rng, 400_000, RATE)
    for sf, payload, hz, start_s, snr_db in frames:
        frame = at_snr(shifted(Transmitter(Modem(sf), 1, code="rs").frame(payload), hz, RATE), snr_db)
        iq[round(start_s * RATE) :][: frame.size] += frame
    return iq


@pytest.fixture(scope="module")
def traffic():
    return gateway_traffic(np.random.default_rng(0), {7: 8, 8: 4, 9: 2}, OFFSETS, RATE, 1.5)


@pytest.mark.parametrize("rate", [1e6, 2.048e6, 1_234_567.8])
def test_every_channel_and_sf_is_heard_once(rng, rate):
    iq, sent = gateway_traffic(rng, {7: 3, 8: 2, 9: 1}, OFFSETS, rate, 0.7)
    assert placed(listen(iq, rate=rate)) == sent


def test_neither_chunks_nor_threads_change_packets_order_or_delay(rng, traffic):
    iq, sent = traffic
    whole = listen(iq, threads=1)
    assert placed(whole) == sent
    for threads, cuts in ((2, np.arange(0, iq.size, 9973)), (3, np.sort(rng.integers(0, iq.size, 9)))):
        receiver = WidebandReceiver(MODEMS[::-1], OFFSETS[::-1], threads=threads)
        assert [packet for chunk in np.split(iq, cuts) for packet in receiver.feed(chunk)] + receiver.flush() == whole


def test_packets_come_within_the_stated_delay(traffic):
    receiver, packets = WidebandReceiver(MODEMS, OFFSETS), []
    iq = np.pad(traffic[0], (0, int(receiver.max_delay_s * RATE)))
    for start in range(0, iq.size, 5000):
        for packet in receiver.feed(iq[start : start + 5000]):
            assert start / RATE < packet.time_s + packet.duration_s + receiver.max_delay_s
            packets.append(packet)
    assert placed(packets) == traffic[1]


@pytest.mark.parametrize(("strong", "weak"), [(7, 9), (9, 7), (8, 7)])
def test_spreading_factors_are_cancelled_from_each_other(rng, strong, weak):
    iq = on_air(rng, (strong, bytes(100), 2e3, 0.02, 35), (weak, b"weak", -3e3, 0.025, 5))
    assert placed(listen(iq)) == sorted([(0, strong, 1, bytes(100)), (0, weak, 1, b"weak")])


@pytest.mark.parametrize("down_db", [30, 45, 65])
def test_a_spur_gives_no_second_packet(rng, down_db):
    iq = on_air(rng, (8, b"close", 200e3, 0.02, 60), (8, b"close", -310e3, 0.02, 60 - down_db))
    assert [(packet.offset_hz, packet.payload) for packet in listen(iq)] == [(200e3, b"close")]
    assert placed(listen(iq, [-310e3])) == [(-310e3, 8, 1, b"close")]


@pytest.mark.parametrize(
    ("payload", "start_s", "snr_db"), [(b"twice", 0.02, 30), (b"twice", 0.03, 5), (b"other", 0.02, 5)]
)
def test_what_is_really_sent_on_two_channels_gives_two(rng, payload, start_s, snr_db):
    iq = on_air(rng, (7, b"twice", 200e3, 0.02, 40), (7, payload, -310e3, start_s, snr_db))
    assert placed(listen(iq)) == [(-310e3, 7, 1, payload), (200e3, 7, 1, b"twice")]


def test_channels_that_overlap_give_a_frame_to_the_nearer(rng):
    assert placed(listen(on_air(rng, (7, b"once", 15e3, 0.02, 20)), [0, 20e3])) == [(20e3, 7, 1, b"once")]


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_helpers_work_ahead_only_once_nothing_is_left_to_compile(rng, monkeypatch):
    begun, split = threading.Event(), filter_bank.split

    def split_and_tell(*arguments):
        if threading.current_thread() is not threading.main_thread():
            begun.set()
        split(*arguments)

    monkeypatch.setattr(filter_bank, "split", split_and_tell)
    receiver, block = WidebandReceiver(MODEMS, OFFSETS, threads=2), noise(rng, 70_000, RATE)
    receiver.feed(block)
    assert not begun.wait(0.2)
    receiver.flush()
    begun.clear()
    receiver.feed(block)
    assert begun.wait(30)


def test_a_forked_child_has_threads_of_its_own(rng):
    iq = on_air(rng, (7, b"child", 0, 0.02, 20))
    packets = listen(iq, threads=2)

    def child():
        assert listen(iq, threads=2) == packets

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.parametrize(
    ("modems", "offsets", "options", "message"),
    [
        (MODEMS, [0, 480e3], {}, "offset_hz must be from .* got 480000"),
        (MODEMS, [0, 0], {}, "offsets_hz must differ"),
        (MODEMS, range(10**12), {}, "1 to 256 entries"),
        (MODEMS, [], {}, "got none"),
        (MODEMS, 5, {}, "must be a list"),
        ([Modem(7), Modem(7, 2)], [0], {}, "sf must differ"),
        ([Modem(15)], range(40), {}, "at sf 15, offsets_hz may have 32"),
        (MODEMS, [0], {"threads": 0}, "threads"),
    ],
)
def test_a_bad_plan_is_refused_by_name(modems, offsets, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        WidebandReceiver(modems, offsets, **options)


def test_a_short_frame_is_no_impulse_beside_long_symbols(rng):
    iq = noise(rng, 1_000_000, RATE)
    frame = at_snr(Transmitter(Modem()).frame(b""), 30)
    iq[300_000:][: frame.size] += frame * np.where(np.arange(frame.size) < 9000, 4, 1)
    receiver = WidebandReceiver([Modem(7), Modem(13)], [0])
    assert placed(receiver.feed(iq) + receiver.flush()) == [(0, 7, 0, b"")]


@pytest.mark.parametrize("spacing", [40e3, 62.5e3])
def test_a_frame_leaves_no_ghost_in_channels_that_hear_half_of_it(rng, spacing):
    packets = listen(on_air(rng, (7, b"once", 0, 0.02, 20)), spacing * np.arange(-2, 3))
    assert [(packet.offset_hz, packet.crc_ok) for packet in packets] == [(0, True)]
