"""LDPC frames through the whole receiver."""

import pickle
import tracemalloc

import numpy as np
import pytest
from airwaves import Sent, collision, contents, good, noise, receive, scene
from scipy import stats
from sensitivity import delivered

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.radio.ldpc_frame import LdpcFraming
from mcrim_fast.radio.receiver import acquisition
from mcrim_fast.radio.receiver.ldpc_decoding import LdpcDecoder

RATE = 250e3


@pytest.mark.parametrize(
    ("sf", "snr_db", "frames"), [(7, -10.25, 200), pytest.param(10, -18.25, 100, marks=pytest.mark.slow)]
)
def test_it_delivers_where_reed_solomon_mostly_fails(rng, sf, snr_db, frames):
    assert delivered(rng, Modem(sf), snr_db, frames, "ldpc") * frames >= stats.binom.ppf(1e-3, frames, 0.99)
    assert delivered(rng, Modem(sf), snr_db, 30, "rs") < 0.5


@pytest.mark.parametrize(("users", "snr_db"), [(28, 0), (22, -5), pytest.param(32, 0, marks=pytest.mark.slow)])
def test_equal_users_collide(rng, users, snr_db):
    frames = [sent._replace(snr_db=snr_db) for sent in collision(rng, users, 0, code="ldpc")]
    assert good(receive(scene(rng, Modem(), frames, RATE), Modem(), RATE, users=users)) == contents(frames)


def test_both_codes_collide_with_each_other(rng):
    frames = [sent._replace(code=("rs", "ldpc")[sent.user % 2]) for sent in collision(rng, 16, 6)]
    packets = receive(scene(rng, Modem(), frames, RATE), Modem(), RATE, users=16)
    assert sorted((p.user, p.payload, p.code) for p in packets) == [(s.user, s.payload, s.code) for s in frames]


def test_one_user_changes_its_code_and_rate_from_frame_to_frame():
    settings = [{}, {"code": "rs"}, {"code_rate": 0.9}, {"code": "ldpc", "code_rate": 0.25}, {"code": "rs"}]
    iq = np.concatenate([Transmitter(Modem(), 1, RATE, **each).frame(b"the same") for each in settings])
    packets = receive(iq, Modem(), RATE)
    assert [(p.code, p.payload) for p in packets] == [(each.get("code", "ldpc"), b"the same") for each in settings]


def test_a_receiver_that_knows_only_the_old_sync_word_finds_no_good_packet(rng, monkeypatch):
    monkeypatch.setattr(acquisition, "has_room_for_letters", lambda modem: False)
    frames = [Sent(n % 8, rng.bytes(32), 0.06 * n, rng.uniform(-2e4, 2e4), 2 * n - 10, "ldpc") for n in range(30)]
    assert good(receive(scene(rng, Modem(), frames, RATE), Modem(), RATE)) == []


@pytest.mark.parametrize(("method", "count"), [("pd-sic", 2), ("direct", 1)])
def test_the_papers_methods_hear_it_too(rng, method, count):
    frames = [Sent(0, rng.bytes(200), 0.01, 0, 30, "ldpc"), Sent(1, rng.bytes(32), 0.02, 0, 5, "ldpc")]
    assert good(receive(scene(rng, Modem(), frames, RATE), Modem(), RATE, method=method)) == contents(frames[:count])


def test_a_hopeless_collision_leaves_the_residual_bounded(rng, monkeypatch):
    """Each of these frames has more bits than its 37 chips a symbol can hold among three."""
    noise_powers, time_out = [], LdpcDecoder.time_out
    monkeypatch.setattr(
        LdpcDecoder, "time_out", lambda frame: noise_powers.append(frame.noise_power) or time_out(frame)
    )
    modem = Modem(5, 4, 16)
    frames = [Sent(user, rng.bytes(255), 0.005 * user, 0, 20, "ldpc", 0.95) for user in range(3)]
    iq = scene(rng, modem, frames, RATE)
    assert good(receive(iq, modem, RATE)) == []
    power_while_sending = sum(10 ** (sent.snr_db / 10) for sent in frames)  # over that of the noise
    assert 0 < max(noise_powers) < 2 * power_while_sending


@pytest.mark.parametrize(("first", "last"), [(14.6, 16), (16, 44)], ids=["header", "body"])
def test_a_jump_between_these_symbols_is_followed(rng, first, last):
    """It leaves confident wrong letters. They must neither outvote the header, nor keep the remedy waiting."""
    frames = [Sent(0, rng.bytes(32), 0, rng.uniform(-1e4, 1e4), 20, "ldpc") for _ in range(40)]
    receiver, count = Receiver(Modem(), sample_rate=RATE), 0
    for sent in frames:
        cut = 16 + round(262 * rng.uniform(first, last))
        iq = np.delete(scene(rng, Modem(), [sent], RATE), slice(cut, cut + 4))
        count += good(receiver.feed(iq) + receiver.flush()) == contents([sent])
    assert count >= stats.binom.ppf(1e-3, len(frames), 0.97)


@pytest.mark.slow
def test_a_clock_that_the_lead_in_got_wrong_is_given_time_to_settle(rng, monkeypatch):
    """At sf 12, these 9 ppm put the last symbol over a chip off."""
    begin = LdpcDecoder.__init__

    def begin_misled(frame, *arguments):
        begin(frame, *arguments)
        frame.sync = frame.acquired_sync = frame.sync._replace(clock_ratio=1 + 9e-6)

    monkeypatch.setattr(LdpcDecoder, "__init__", begin_misled)
    assert delivered(rng, Modem(12), -24, 60, "ldpc") * 60 >= stats.binom.ppf(1e-3, 60, 0.96)


@pytest.mark.parametrize("scale", [1e-12, 1e10])
def test_the_scale_of_the_samples_does_not_matter(rng, scale):
    frames = collision(rng, 12, 0, code="ldpc")
    iq = scene(rng, Modem(), frames, RATE) * np.float32(scale)
    assert good(receive(iq, Modem(), RATE, users=12)) == contents(frames)


def test_chunks_and_a_pickle_midway_change_nothing(rng):
    frames = [Sent(user, rng.bytes(255), 0.01 + 0.04 * user, 900 * user, -8, "ldpc") for user in range(3)]
    iq = scene(rng, Modem(), frames, RATE, 0.8)
    receiver, packets = Receiver(Modem(), sample_rate=RATE), []
    for chunk in np.array_split(iq, 9):
        packets += receiver.feed(chunk)
        receiver = pickle.loads(pickle.dumps(receiver))
    packets += receiver.flush()
    assert packets == receive(iq, Modem(), RATE)
    assert good(packets) == contents(frames)


def test_parity_makes_up_for_a_lost_end(rng):
    sent = Sent(0, rng.bytes(100), 0, code="ldpc")
    iq = scene(rng, Modem(), [sent], RATE)
    assert good(receive(iq[: int(0.8 * iq.size)], Modem(), RATE)) == contents([sent])


def test_a_lost_body_is_reported_as_received(rng, monkeypatch):
    monkeypatch.setattr(LdpcFraming, "read_body", lambda *arguments: None)
    iq = Transmitter(Modem(), 3, RATE, code="ldpc").frame(b"payload", 70, file_check=5)
    (packet,) = receive(iq + 0.1 * noise(rng, iq.size, RATE), Modem(), RATE)
    assert (packet.payload, packet.crc_ok, packet.code) == (b"payload", False, "ldpc")
    assert (packet.sequence, packet.last, packet.file_check) == (None, False, None)
    assert packet.snr_db == pytest.approx(10 * np.log10(np.mean(np.abs(iq) ** 2) / 0.01), abs=1)


@pytest.mark.parametrize("symbols", [13, 14, 16, 20])
def test_a_frame_that_is_cut_off_gives_no_good_packet(symbols):
    iq = Transmitter(Modem(), 3, RATE, code="ldpc").frame(bytes(32))
    (packet,) = receive(iq[: 16 + 262 * symbols], Modem(), RATE)
    assert (packet.user, packet.crc_ok, packet.code) == (3, False, "ldpc")


@pytest.mark.slow
def test_memory_is_bounded_for_the_longest_frames(rng):
    """This counts what Python allocates; bench/radio/test_codes.py measures the whole process."""
    sent = Sent(0, rng.bytes(255), 0.01, 0, -23.5, "ldpc")
    iq, receiver = scene(rng, Modem(12), [sent], RATE), Receiver(Modem(12), 1, RATE)
    assert good(receiver.feed(iq) + receiver.flush()) == contents([sent])
    tracemalloc.start()
    count = sum(len(good(receiver.feed(iq))) for _ in range(6))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count >= 4
    assert peak < 200e6
