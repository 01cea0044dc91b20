"""The counters name the place where a frame died."""

import logging
import pickle

import numpy as np
import pytest
from airwaves import at_snr, gateway_traffic, noise, shifted

from mcrim_fast import Modem, Receiver, Transmitter, WidebandReceiver
from mcrim_fast.channel.effects import Sweep
from mcrim_fast.channel.interferers import FSK, Impulses, LoRaTraffic
from mcrim_fast.radio.receiver.scheduling import Scheduler
from mcrim_fast.radio.receiver.stats import WANDERING, Interference, Outcome, Remedy

RATE = 5e5
SYMBOL_SAMPLES = 4 * 131
TAIL_SAMPLES = 4 * 8  # of the pulse, before the first chip
SYMBOLS = 47
REPORTED = (Outcome.HEADER_LOST, Outcome.BODY_LOST, Outcome.DECODED)


def frame(missing=(), snr_db=5, hz=2e3, late_symbols=0):
    """A frame of user 2 without some of its symbols, 0.02 s into a stream of 0.2 s."""
    iq = at_snr(Transmitter(Modem(), 2, RATE, code="rs").frame(bytes(range(32))), snr_db)
    for symbol in missing:
        iq[TAIL_SAMPLES + symbol * SYMBOL_SAMPLES :][:SYMBOL_SAMPLES] = 0
    first = 10_000 + round(late_symbols * SYMBOL_SAMPLES)
    return shifted(np.pad(iq, (first, 100_000 - first - iq.size)), hz, RATE)


def stats_of(rng, iq, offsets_hz=(0,), **options):
    receiver = WidebandReceiver([Modem()], offsets_hz, sample_rate=RATE, **options)
    air = iq + noise(rng, iq.size, RATE)
    packets = receiver.feed(air) + receiver.flush()
    assert_adds_up(receiver.stats, packets)
    return receiver.stats


def assert_adds_up(stats, packets):
    assert stats["candidates"] == sum(stats[outcome] for outcome in Outcome)
    assert stats["decoded"] == sum(stats[remedy] for remedy in Remedy) == sum(packet.crc_ok for packet in packets)
    assert stats["header_lost"] == sum(packet.sequence is None for packet in packets)
    assert sum(stats[outcome] for outcome in REPORTED) == len(packets)


@pytest.mark.parametrize(
    ("missing", "outcome"),
    [
        ((), Outcome.DECODED),
        (range(35, SYMBOLS), Outcome.BODY_LOST),
        (range(13, SYMBOLS), Outcome.HEADER_LOST),
        (range(12, SYMBOLS), Outcome.UNCONFIRMED),
        (range(10, SYMBOLS), Outcome.NO_DELIMITER),
    ],
)
def test_a_damaged_frame_is_counted_where_it_dies(rng, missing, outcome):
    stats = stats_of(rng, frame(missing))
    assert stats[outcome] >= 1
    assert sum(stats[key] for key in REPORTED) == (outcome in REPORTED)


def test_a_frame_without_a_sync_word_is_counted_as_a_weak_lead_in(rng):
    """Noise passes for one of the two sync words in 8% of tries, so 37 are expected, with a deviation of 1.7."""
    all_stats = [stats_of(rng, frame((8, 9))) for _ in range(40)]
    assert sum(stats[Outcome.WEAK_LEAD_IN] > 0 and not stats[Outcome.DECODED] for stats in all_stats) >= 30


@pytest.mark.parametrize(
    ("second", "outcome"),
    [
        ({"snr_db": 5, "hz": -9e3}, Outcome.RESIDUE),
        ({"snr_db": 15, "late_symbols": 2.3, "missing": range(13, SYMBOLS)}, Outcome.SAME_SENDER),
        ({"snr_db": 15, "late_symbols": 2.3}, Outcome.SAME_SENDER),
    ],
)
def test_a_second_find_of_one_user_is_counted_as_a_duplicate(rng, second, outcome):
    stats = stats_of(rng, frame(snr_db=20) + frame(**second))
    assert stats[outcome] >= 1
    assert [stats[key] for key in REPORTED] == [0, 0, 1]


def test_the_second_path_of_a_lost_frame_is_found_again(rng):
    body = range(25, SYMBOLS)
    stats = stats_of(rng, frame(body) + frame(body, snr_db=2, late_symbols=6 / 131), method="pd-sic")  # with no RAKE
    assert stats[Outcome.FOUND_AGAIN] >= 1
    assert [stats[key] for key in REPORTED] == [0, 1, 0]


def test_only_a_few_lost_frames_of_one_user_are_taken_on_at_once(rng):
    no_header = range(13, SYMBOLS)
    iq = sum(frame(no_header, 10, hz=3e3 * number, late_symbols=1.4 * number) for number in range(6))
    assert stats_of(rng, iq)[Outcome.CROWDED] >= 1


def test_the_side_lobes_of_a_strong_frame_have_no_preamble(rng):
    assert stats_of(rng, frame(snr_db=30))[Outcome.NO_PREAMBLE] >= 1


def test_a_frame_that_two_channels_receive_is_counted_once_as_a_copy(rng):
    stats = stats_of(rng, frame(), offsets_hz=[0, 15e3])
    assert (stats[Outcome.DECODED], stats[Outcome.OTHER_CHANNEL]) == (1, 1)


@pytest.mark.parametrize(("hz_per_s", "count"), [(0, 0), (2000, 1)])
def test_a_carrier_that_moves_is_counted(rng, hz_per_s, count):
    stats = stats_of(rng, Sweep(RATE, hz_per_s)(frame()[None], rng)[0])
    assert (stats[Outcome.DECODED], stats[WANDERING]) == (1, count)


def test_noise_counts_nothing(rng):
    assert not any(stats_of(rng, np.zeros(100_000)).values())


@pytest.mark.parametrize(
    ("interferer", "key"),
    [
        (Impulses(RATE, 40), Interference.IMPULSES),
        (FSK(RATE, 25, 2e4), Interference.NARROWBAND),
        (LoRaTraffic(RATE, 25, 3e3, 8), Interference.SWEEPS),
    ],
)
def test_interference_is_counted_by_its_kind(rng, interferer, key):
    stats = stats_of(rng, interferer(frame().astype(np.complex64)[None], rng)[0])
    assert stats[key] >= 5  # of 7 blocks
    assert stats[Outcome.DECODED] == 1


def test_neither_chunks_nor_threads_change_the_counts_and_streams_add_up(rng):
    offsets_hz = [-150e3, 0, 150e3]
    iq, _ = gateway_traffic(rng, {7: 12, 8: 4}, offsets_hz, RATE, 0.6)
    whole, in_parts = (WidebandReceiver([Modem(7), Modem(8)], offsets_hz, None, RATE, threads=n) for n in (1, 3))
    assert_adds_up_after(whole, [iq])
    assert_adds_up_after(in_parts, np.array_split(iq, 77))
    once = whole.stats
    assert in_parts.stats == once
    whole.feed(iq)
    whole.flush()
    assert whole.stats == {key: 2 * count for key, count in once.items()}


def assert_adds_up_after(receiver, chunks):
    packets = [packet for chunk in chunks for packet in receiver.feed(chunk)] + receiver.flush()
    assert_adds_up(receiver.stats, packets)


def test_a_frame_is_under_way_until_it_ends_or_its_stream_is_lost(rng, monkeypatch):
    iq = at_snr(Transmitter(Modem(), 2, RATE, code="rs").frame(bytes(255)), 0)
    iq = np.pad(iq, (40_000, 0))
    receiver = Receiver(Modem(), sample_rate=RATE)
    receiver.feed(iq + noise(rng, iq.size, RATE))
    assert (receiver.stats["under_way"], receiver.stats["decoded"]) == (1, 0)
    copy = pickle.loads(pickle.dumps(receiver))
    assert len(copy.flush()) == copy.stats["decoded"] == 1
    assert copy.stats["under_way"] == 0
    monkeypatch.setattr(Scheduler, "_step", lambda scheduler: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        receiver.flush()
    with pytest.warns(UserWarning, match="lost"):
        receiver.flush()
    assert (receiver.stats["under_way"], receiver.stats["interrupted"]) == (0, 1)


def test_the_log_gives_each_candidates_place_and_end(rng, caplog):
    with caplog.at_level(logging.DEBUG, "mcrim_fast.receiver"):
        stats = stats_of(rng, frame(range(35, SYMBOLS)))
    assert len(caplog.messages) == stats["candidates"]
    assert "0.0201 s, +0 Hz, sf 7, user 2: body_lost" in caplog.messages
