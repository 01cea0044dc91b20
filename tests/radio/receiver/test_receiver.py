"""One sender, and what radios and recordings do to its frames."""

import copy
import itertools

import numpy as np
import pytest
import sdr
from airwaves import BANDWIDTH, Sent, at_snr, contents, delayed, good, noise, receive, scene, shifted, stretched
from hypothesis import given, settings
from hypothesis import strategies as st
from sensitivity import delivered

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.radio.frame import whitening
from mcrim_fast.radio.receiver.wideband import usual_users

MODEM, RATE = Modem(), 5e5


def three_frames(rng):
    frames = [Sent(2, rng.bytes(32), 0.01 + 0.07 * number, 3000) for number in range(3)]
    return frames, scene(rng, MODEM, frames)


@pytest.mark.parametrize("sample_rate", [2.048e6, 2.4e6])
@pytest.mark.parametrize("offset_hz", [-1e5, 0, 1e5])
def test_a_narrow_signal_in_a_wide_recording(rng, sample_rate, offset_hz):
    sent = Sent(1, rng.bytes(32), 0.0123456, offset_hz + 700, 0)
    (packet,) = receive(scene(rng, MODEM, [sent], sample_rate), MODEM, sample_rate, offset_hz=offset_hz)
    assert (packet.user, packet.payload, packet.crc_ok) == (1, sent.payload, True)
    assert packet.time_s == pytest.approx(sent.start_s + 8 / BANDWIDTH, abs=0.1 / BANDWIDTH)
    assert packet.duration_s == pytest.approx(Transmitter(MODEM).air_time(32), rel=1e-4)
    assert packet.cfo_hz == pytest.approx(700, abs=5)
    assert packet.snr_db == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("sf", [7, 12])
@pytest.mark.parametrize("user", [0, 3])
def test_carrier_offsets(rng, sf, user):
    modem = Modem(sf)
    one_bin = BANDWIDTH / modem.length
    for cfo_hz in (one_bin / 2, -one_bin / 2, 0.2 * BANDWIDTH, -0.2 * BANDWIDTH, 0.245 * BANDWIDTH):
        sent = Sent(user, b"offset", rng.uniform(0, 0.04), cfo_hz, 21 - 3 * sf)
        (packet,) = receive(scene(rng, modem, [sent], 250e3), modem, 250e3, users=4)
        assert (packet.payload, packet.crc_ok) == (b"offset", True)
        assert packet.cfo_hz == pytest.approx(cfo_hz, abs=0.01 * one_bin)


@pytest.mark.parametrize("sf", [7, 12])
@pytest.mark.parametrize(("carrier_ppm", "clock_ppm"), [(20, 0), (0, 20), (20, -20), (-20, 40)])
def test_carrier_and_clock_errors_on_the_longest_frame(rng, sf, carrier_ppm, clock_ppm):
    modem, sent = Modem(sf), Sent(0, rng.bytes(255), rng.uniform(0, 0.04), 868 * carrier_ppm, 19 - 3 * sf)
    iq = scene(rng, modem, [sent], distort=lambda iq: stretched(iq, clock_ppm))
    assert good(receive(iq, modem, users=2)) == contents([sent])


@pytest.mark.parametrize(("sf", "hz_per_s"), [(7, 1000), (10, -300), (12, 30), (12, -60), (12, 320)])
def test_a_carrier_that_sweeps(rng, sf, hz_per_s):
    modem, sent = Modem(sf), Sent(1, rng.bytes(100), rng.uniform(0, 0.04), 5000, 21 - 3 * sf)
    sweep = lambda iq: iq * np.exp(1j * np.pi * hz_per_s * (np.arange(iq.size) / RATE) ** 2)  # noqa: E731
    (packet,) = receive(scene(rng, modem, [sent], distort=sweep), modem, users=2)
    assert (packet.payload, packet.crc_ok) == (sent.payload, True)
    assert packet.cfo_hz == pytest.approx(5000 + hz_per_s * packet.duration_s / 2, abs=0.03 * BANDWIDTH / modem.length)


def test_sensitivity(rng):
    assert delivered(rng, MODEM, -4, 300) >= 0.99
    assert delivered(rng, MODEM, -7.25, 400) >= 0.975  # 99% falls under this once in 400 runs


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-8.5, -8, -7.5, -7])
def test_finding_a_frame_costs_under_1_db(rng, snr_db):
    assert delivered(rng, MODEM, snr_db + 1, 1500) >= delivered(rng, MODEM, snr_db, 1500, told=True) > 0.1


def test_sdr_channel_blocks(rng):
    payload = rng.bytes(100)
    iq = np.pad(Transmitter(MODEM, 4, RATE).frame(payload), 3000)
    iq = sdr.sample_rate_offset(sdr.FractionalDelay(21, 0.37)(iq), 30e-6 * RATE, sample_rate=RATE)
    iq = sdr.iq_imbalance(sdr.frequency_offset(iq, -15e3, 50, 70, RATE), 1, 5)
    assert good(receive(sdr.awgn(iq, snr=-7, seed=0), MODEM)) == [(4, payload)]


@pytest.mark.parametrize("shape", [(5, 1, 1), (5, 4, 2), (6, 2, 3), (8, 8, 8), (9, 1, 2), (10, 12, 2), (13, 2, 1)])
def test_other_modems(rng, shape):
    modem, sent = Modem(*shape), Sent(2, rng.bytes(20), 0.0031, -9000, 10)
    assert good(receive(scene(rng, modem, [sent], 250e3), modem, 250e3, users=3)) == contents([sent])


def test_one_sample_a_chip(rng):
    for fraction in np.linspace(0, 1, 8, endpoint=False):
        sent = Sent(1, rng.bytes(32), (1000 + fraction) / BANDWIDTH, rng.uniform(-25e3, 25e3), -2)
        assert good(receive(scene(rng, MODEM, [sent], BANDWIDTH), MODEM, BANDWIDTH)) == contents([sent])


@pytest.mark.parametrize("snr_db", [-2, 40])
@pytest.mark.parametrize("chips", [0.25, 0.5, 0.75, 1, 6])
def test_an_echo_neither_breaks_nor_doubles_a_frame(rng, chips, snr_db):
    for turn in (1, 1j, -1, -1j):
        sent = Sent(int(rng.integers(8)), rng.bytes(32), rng.uniform(0, 0.01), rng.uniform(-2e4, 2e4), snr_db)
        iq = scene(rng, MODEM, [sent], distort=lambda iq: delayed(iq, 0) + 0.4 * turn * delayed(iq, 4 * chips))  # noqa: B023
        assert [(packet.payload, packet.crc_ok) for packet in receive(iq, MODEM)] == [(sent.payload, True)]


@pytest.mark.parametrize("sample_rate", [1e6, 2.048e6, 2.4e6, 20e6])
def test_strong_neighbours_do_not_alias_into_the_band(rng, sample_rate):
    sent = Sent(1, rng.bytes(32), 0.01, 0, 0)
    iq = scene(rng, MODEM, [sent], sample_rate)
    for hz in np.arange(150e3, 0.49 * min(sample_rate, 2.4e6), 37e3):
        iq += shifted(300 * np.hanning(iq.size), hz, sample_rate)
    (packet,) = receive(iq, MODEM, sample_rate)
    assert (packet.payload, packet.snr_db) == (sent.payload, pytest.approx(0, abs=0.5))


def test_a_dc_spike(rng):
    frames, iq = three_frames(rng)
    packets = receive(iq + 10 ** (30 / 20) * (0.6 + 0.8j), MODEM)
    assert good(packets) == contents(frames)
    assert [packet.snr_db for packet in packets] == pytest.approx([10] * 3, abs=1)


@pytest.mark.parametrize("hz", [0, 954.2, 31e3, -62.5e3])
@pytest.mark.parametrize("noise_level", [0, 0.1])
def test_a_steady_tone_is_no_packet(rng, hz, noise_level):
    assert receive(shifted(np.ones(200_000), hz, RATE) + noise_level * noise(rng, 200_000), MODEM) == []


def test_other_traffic_is_no_packet(rng):
    from mcrim_fast.baselines import LoRa

    fsk = np.exp(0.6j * np.cumsum(np.repeat(rng.choice([-1, 1], 5000), 5)))
    lora = np.repeat(LoRa(7).modulate_bytes(bytes(14) + rng.bytes(70)), 4)
    unframed = np.repeat(MODEM.modulate_bytes(bytes(40) + rng.bytes(200)), 4)
    others = [
        Transmitter(modem, 0, RATE).frame(b"x") for modem in (Modem(8), Modem(first_rate=2), Modem(first_rate=41))
    ]
    iq = np.concatenate([at_snr(burst, 20) for burst in (fsk, lora, unframed, *others)])
    assert receive(iq + noise(rng, iq.size, RATE), MODEM, users=8) == []


@pytest.mark.slow
def test_1e8_noise_samples_hold_no_packet(rng):
    receiver = Receiver(MODEM, sample_rate=250e3)
    assert [packet for _ in range(100) for packet in receiver.feed(noise(rng, 10**6))] + receiver.flush() == []


def test_swapped_i_and_q(rng):
    frames, iq = three_frames(rng)
    for mirrored in (iq.conj(), iq.imag + 1j * iq.real):
        assert good(receive(mirrored, MODEM)) == []
        assert good(receive(mirrored, MODEM, conjugate=True)) == contents(frames)


def test_awkward_payloads():
    lead_in = Transmitter(MODEM, sample_rate=BANDWIDTH).frame(b"")[: 13 * 131]
    like_preamble = MODEM.demodulate_bytes(lead_in)
    whitened = np.frombuffer(like_preamble, np.uint8) ^ whitening(26)
    for payload in (b"", bytes(255), bytes(range(255)), bytes(range(1, 256)), like_preamble, whitened, whitening(255)):
        packets = receive(Transmitter(MODEM, 0, RATE).frame(payload), MODEM)
        assert [(packet.payload, packet.crc_ok) for packet in packets] == [(bytes(payload), True)]


@pytest.mark.parametrize("method", ["joint", "pd-sic", "direct"])
def test_every_length_with_no_gap(rng, method):
    payloads, transmitter = [rng.bytes(size) for size in range(256)], Transmitter(MODEM, sample_rate=BANDWIDTH)
    iq = np.concatenate([transmitter.frame(payload, len(payload), len(payload) == 255) for payload in payloads])
    packets = receive(iq, MODEM, BANDWIDTH, users=1, method=method)
    assert [(p.payload, p.crc_ok, p.sequence, p.last) for p in packets] == [
        (payload, True, len(payload), len(payload) == 255) for payload in payloads
    ]


@pytest.mark.parametrize(("symbols_left", "length"), [(16, 0), (30, 32), (38, 32)])
def test_a_file_cut_inside_a_frame(rng, symbols_left, length):
    frames, iq = three_frames(rng)
    packets = receive(iq[: int((frames[2].start_s + symbols_left * 131 / BANDWIDTH) * RATE)], MODEM)
    assert good(packets) == contents(frames[:2])
    assert [(len(packet.payload), packet.crc_ok) for packet in packets[2:]] == [(length, False)]


@pytest.mark.parametrize("dropped", [2500, 11_111])
def test_a_drop_of_several_symbols_costs_one_frame(rng, dropped):
    frames, iq = three_frames(rng)
    cut = int((frames[1].start_s + 0.031) * RATE)
    packets = receive(np.delete(iq, slice(cut, cut + dropped)), MODEM)
    assert [packet.crc_ok for packet in packets] == [True, False, True]
    assert good(packets) == contents(frames[::2])


@pytest.mark.parametrize("gain", [1e-9, 1e-6, 1, 1e6, 1e9])
def test_any_gain_amid_digital_silence(gain):
    iq = np.pad(Transmitter(MODEM, 7, RATE).frame(b"level").astype(complex), 100_000) * gain
    assert [(packet.payload, packet.crc_ok) for packet in receive(iq, MODEM)] == [(b"level", True)]


def test_clipping(rng):
    frames, iq = three_frames(rng)
    assert good(receive(np.sign(iq.real) + 1j * np.sign(iq.imag), MODEM)) == contents(frames)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_bad_sample_costs_a_warning(rng, value):
    frames, iq = three_frames(rng)
    iq = iq.astype(complex)
    iq[50_000] = value
    with pytest.warns(UserWarning, match="sample 50000 is NaN, infinite"):
        assert good(receive(iq, MODEM)) == contents(frames)


@pytest.mark.parametrize("declared", [250e3, 499e3, 1e6])
def test_a_wrong_sample_rate_gives_no_false_packet(rng, declared):
    frames, iq = three_frames(rng)
    assert set(good(receive(iq, MODEM, declared))) <= set(contents(frames))


@pytest.mark.filterwarnings("ignore:sample")
@settings(max_examples=40)
@given(st.binary(min_size=8, max_size=64), st.integers(0, 30_000), st.integers(1, 3000), st.sampled_from([125e3, RATE]))
@pytest.mark.parametrize("code", ["rs", "ldpc"])
def test_any_bytes_within_a_frame_give_that_packet_or_none(code, junk, place, repeats, sample_rate):
    iq = Transmitter(MODEM, 0, sample_rate, code=code).frame(b"survivor")
    junk = np.tile(np.frombuffer(junk, np.complex64, len(junk) // 8), repeats)
    packets = receive(np.concatenate([iq[:place], junk, iq[place + junk.size :]]), MODEM, sample_rate)
    assert good(packets) in ([], [(0, b"survivor")])
    assert np.isfinite([(packet.time_s, packet.cfo_hz, packet.snr_db) for packet in packets]).all()


def test_input_is_left_alone_and_flush_starts_anew(rng):
    _, iq = three_frames(rng)
    iq.setflags(write=False)
    receiver = Receiver(MODEM, sample_rate=RATE)
    assert receiver.feed([]) + receiver.flush() == []
    forms = iq, iq.astype(">c16"), np.repeat(iq, 2)[::2], iq.tolist()
    for first, second in itertools.pairwise(receiver.feed(form) + receiver.flush() for form in forms):
        assert len(first) == 3
        assert first == second


@pytest.mark.parametrize("rate", [25e4, 1e6])
def test_a_copy_goes_on_where_the_original_stands(rng, rate):
    iq = scene(rng, Modem(), [Sent(0, rng.bytes(255), 0.1, 0, 30), Sent(1, b"under it", 0.25, 0, 5)], rate, 0.6)
    receiver, cut = Receiver(Modem(), sample_rate=rate), int(0.3 * rate)
    assert not receiver.feed(iq[:cut])
    copied, original = (one.feed(iq[cut:]) + one.flush() for one in (copy.deepcopy(receiver), receiver))
    assert copied == original
    assert len(good(copied)) == 2


def test_no_lone_frame_is_lost_wherever_its_offset_puts_the_windows(rng):
    """An offset is first taken for a delay, so the delimiter may straddle one window more than it fills."""
    frames = [
        Sent(n % 8, n.to_bytes(2), 0.05 * n + rng.uniform(0, 0.002), rng.uniform(-2e4, 2e4), -3) for n in range(800)
    ]
    assert good(receive(scene(rng, Modem(), frames, 25e4), Modem(), 25e4)) == contents(frames)


def test_bad_receivers_and_chunks_are_refused():
    with pytest.raises(ValueError, match="users must be from 1 to 32"):
        Receiver(MODEM, 33)
    with pytest.raises(ValueError, match="method must be one of"):
        Receiver(MODEM, method="best")
    with pytest.raises(ValueError, match="chunk must be 1-D"):
        Receiver(MODEM).feed(np.zeros((10, 2)))
    with pytest.raises(TypeError, match="chunk must be an array"):
        Receiver(MODEM).feed(b"raw bytes")


@pytest.mark.parametrize(("modem", "last_user"), [(MODEM, 31), (Modem(9), 31), (Modem(5), 8)])
def test_32_users_are_heard_by_default_or_all_that_there_are(modem, last_user):
    iq = Transmitter(modem, last_user, RATE).frame(b"last")
    assert good(receive(iq, modem)) == [(last_user, b"last")]


def test_the_default_users_fit_in_memory():
    modem = Modem(13, rates=64)
    users = usual_users(modem)
    assert 1 <= users < 8
    Receiver(modem)
    with pytest.raises(ValueError, match="must fit"):
        Receiver(modem, users + 1)
