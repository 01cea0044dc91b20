"""Frames that overlap, and streams that go on."""

import tracemalloc

import numpy as np
import pytest
from airwaves import BANDWIDTH, Sent, at_snr, collision, contents, good, noise, receive, scene, shifted
from overlaps import delivered

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.radio.receiver.rs_decoding import RsDecoder

MODEM, RATE = Modem(), 5e5


@pytest.mark.parametrize("collisions", [25, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("users", "spread_db", "share"), [(4, 10, 0.97), (8, 6, 0.99), (12, 6, 0.99), (2, 25, 0.97)])
def test_collisions_are_delivered(rng, users, spread_db, share, collisions):
    assert delivered(rng, users, spread_db, collisions) >= share


def test_each_method_delivers_more_than_the_simpler_one():
    direct, pd_sic, joint = (delivered(np.random.default_rng(0), 12, 6, 10, m) for m in ("direct", "pd-sic", "joint"))
    assert direct + 0.1 < pd_sic < joint


def test_each_packet_has_its_own_time_offset_and_level(rng):
    frames = collision(rng, 6, 10)
    packets = sorted(receive(scene(rng, MODEM, frames), MODEM), key=lambda packet: packet.user)
    for sent, packet in zip(frames, packets, strict=True):
        assert packet.time_s == pytest.approx(sent.start_s + 8 / BANDWIDTH, abs=0.1 / BANDWIDTH)
        assert packet.cfo_hz == pytest.approx(sent.cfo_hz, abs=5)
        assert packet.snr_db == pytest.approx(sent.snr_db, abs=1.5)


@pytest.mark.parametrize("start_s", [0.002, 0.03, 0.09, 0.15])
def test_a_weak_frame_under_a_long_one(rng, start_s):
    frames = [Sent(0, rng.bytes(255), 0.005, 4000, 35), Sent(1, rng.bytes(32), start_s, -2500, 10)]
    assert good(receive(scene(rng, MODEM, frames), MODEM)) == contents(frames)


def test_a_weak_frame_under_a_strong_one_wherever_the_steps_fall(rng):
    """The strong frame lasts longer than the search looks back."""
    modem, step_s = Modem(7, 1, 1), 90 * 131 / BANDWIDTH
    for start_s in np.linspace(0.01, 0.01 + step_s, 8):
        frames = [Sent(0, rng.bytes(255), start_s, 4000, 35), Sent(1, b"weak", start_s + 0.09, -2500, 10)]
        assert good(receive(scene(rng, modem, frames), modem)) == contents(frames), start_s


def test_no_frame_is_decided_under_a_stronger_one_that_is_not_yet_subtracted(rng, monkeypatch):
    order, iterate = [], RsDecoder.iterate
    monkeypatch.setattr(RsDecoder, "iterate", lambda frame, *more: order.append(frame.user) or iterate(frame, *more))
    for start_s in np.linspace(0.005, 0.055, 8):  # both within one step
        frames = [Sent(0, rng.bytes(255), start_s, 4000, 5), Sent(1, rng.bytes(255), start_s + 0.02, -2500, 20)]
        order.clear()
        assert good(receive(scene(rng, MODEM, frames), MODEM)) == contents(frames)
        assert order[0] == 1, start_s


@pytest.mark.parametrize("lead_db", [0.5, 6])
def test_two_frames_of_one_user_give_the_stronger(rng, lead_db):
    for lag in np.linspace(-0.045, 0.045, 31):
        weak = Sent(3, rng.bytes(32), 0.05 + lag + rng.uniform(0, 1e-3), rng.uniform(-1e4, 1e4), 10)
        strong = Sent(3, rng.bytes(32), 0.05, rng.uniform(-1e4, 1e4), 10 + lead_db)
        assert good(receive(scene(rng, MODEM, [weak, strong]), MODEM)) in (contents([strong]), contents([weak, strong]))


@pytest.mark.parametrize(("rates", "other"), [(4, 31), (1, 128)])
def test_a_delimiter_on_another_users_rates_is_harmless(rng, rates, other):
    modem = Modem(7, rates, 2)
    assert 131 - (1 + rates) in range(1 + other * rates, 1 + (other + 1) * rates)
    for start_s in (0.01, 0.0155, 0.03):
        frames = [Sent(1, rng.bytes(32), 0.02, 0, 20), Sent(other, rng.bytes(32), start_s, 0, 10)]
        packets = receive(scene(rng, modem, frames), modem, users=other + 1)
        assert (good(packets), len(packets)) == (contents(frames), 2)


def aloha(rng, count, seconds):
    frames = [
        Sent(number % 8, rng.bytes(rng.choice([0, 32, 255])), start, rng.uniform(-1e4, 1e4), rng.uniform(-9, 25))
        for number, start in enumerate(np.sort(rng.uniform(0, seconds, count)))
    ]
    return frames, scene(rng, MODEM, frames, 250e3, seconds + 0.6)


def test_chunks_do_not_change_the_packets(rng):
    _, iq = aloha(rng, 8, 0.1)
    whole, receiver = receive(iq, MODEM, 250e3), Receiver(MODEM, sample_rate=250e3)
    assert len(good(whole)) >= 4
    for cuts in (np.arange(60_000), np.arange(0, iq.size, 8191), np.sort(rng.integers(0, iq.size, 50))):
        assert [packet for chunk in np.split(iq, cuts) for packet in receiver.feed(chunk)] + receiver.flush() == whole


@pytest.mark.parametrize("method", ["joint", "pd-sic", "direct"])
def test_frames_come_once_and_within_the_stated_delay(rng, method):
    frames, iq = aloha(rng, 120, 4)
    receiver, packets = Receiver(MODEM, sample_rate=250e3, method=method), []
    for start in range(0, iq.size, 500):
        for packet in receiver.feed(iq[start : start + 500]):
            assert start / 250e3 < packet.time_s + packet.duration_s + receiver.max_delay_s
            packets.append(packet)
    assert receiver.flush() == []
    owners = [
        [n for n, sent in enumerate(frames) if sent.user == packet.user and abs(sent.start_s - packet.time_s) < 1e-4]
        for packet in packets
        if packet.crc_ok
    ]
    assert len({number for (number,) in owners}) == len(owners) > 30


def background(rng, kind):
    """One second, at two samples a chip."""
    size = 250_000
    if kind == "traffic":
        return scene(rng, MODEM, collision(rng, 4, 10) + collision(rng, 3, 6, 0.5), 250e3, 1)
    if kind == "jammer":
        return noise(rng, size) + 30 * shifted(np.ones(size), 12e3, 250e3) * np.repeat(rng.random(250) < 0.7, 1000)
    lead_in = at_snr(Transmitter(MODEM, 1, 250e3).frame(b""), 20)[16:]
    return noise(rng, size) + np.resize(lead_in[262:524] if kind == "preamble" else lead_in[: 13 * 262], size)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["traffic", "jammer", "preamble", "lead-ins"])
def test_memory_stays_flat(rng, kind):
    seconds = 30
    iq, receiver, held = background(rng, kind), Receiver(MODEM, sample_rate=250e3), []
    receiver.feed(iq)
    tracemalloc.start()
    for _ in range(seconds):
        assert len(good(receiver.feed(iq))) == (7 if kind == "traffic" else 0)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[seconds // 2 :]) < 1.2 * max(held[: seconds // 2]) + 2e5


@pytest.mark.parametrize("snr_db", [35, 45, 60])
def test_strong_long_frames_leave_no_ghosts(rng, snr_db):
    frames = [Sent(0, rng.bytes(255), 0.18763 * number, 0, snr_db) for number in range(20)]
    packets = receive(scene(rng, MODEM, frames, 1e6), MODEM, 1e6)
    assert [(packet.payload, packet.crc_ok) for packet in packets] == [(sent.payload, True) for sent in frames]
