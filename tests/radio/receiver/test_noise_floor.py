"""A packet's SNR is its power over the channel's noise, whatever else is on the air."""

import numpy as np
import pytest
from airwaves import Sent, at_snr, noise, receive, scene

from mcrim_fast import Modem, Transmitter

RATE = 250e3
LANES = pytest.mark.parametrize("low_latency", [False, True])


def errors_db(iq, frames, **options):
    """Return by how much each frame's SNR reads high. All of them must arrive."""
    read = {packet.payload: packet.snr_db for packet in receive(iq, Modem(), RATE, **options) if packet.crc_ok}
    return np.array([read[sent.payload] - sent.snr_db for sent in frames])


def ldpc(rng, user, start_s, snr_db, size=32):
    return Sent(user, rng.bytes(size), start_s, rng.uniform(-1e4, 1e4), snr_db, "ldpc")


@LANES
@pytest.mark.parametrize("snr_db", [-5, 10, 40, 70])
@pytest.mark.parametrize("method", ["joint", "direct"])
def test_a_frame_alone(rng, snr_db, method, low_latency):
    frames = [ldpc(rng, 0, 0.03, snr_db), ldpc(rng, 1, 0.2, snr_db)._replace(code="rs")]
    errors = errors_db(scene(rng, Modem(), frames, RATE, 0.4), frames, method=method, low_latency=low_latency)
    assert np.abs(errors).max() < 0.6


@LANES
@pytest.mark.parametrize(("start_s", "size"), [(0.02, 255), (0.14, 32)], ids=["under it", "at its end"])
def test_beside_a_stronger_frame(rng, start_s, size, low_latency):
    frames = [ldpc(rng, 0, 0.1, 10), ldpc(rng, 1, start_s, 35, size)]
    assert np.abs(errors_db(scene(rng, Modem(), frames, RATE, 0.6), frames, low_latency=low_latency)).max() < 1


@LANES
def test_under_a_long_frame_that_is_not_listened_for(rng, low_latency):
    frames = [ldpc(rng, 0, 0.75, 20), *(ldpc(rng, 20, 0.4 + 0.247 * n, 15, 255) for n in range(2))]
    assert abs(errors_db(scene(rng, Modem(), frames, RATE, 1.2), frames[:1], users=8, low_latency=low_latency)) < 1


@LANES
def test_in_a_crowd_that_never_pauses(rng, low_latency):
    frames = [ldpc(rng, n % 32, 0.004 * n + rng.uniform(0, 0.004), rng.uniform(5, 30)) for n in range(100)]
    assert np.abs(errors_db(scene(rng, Modem(), frames, RATE), frames, low_latency=low_latency)).max() < 2


def test_very_strong_frames_that_go_on_for_longer_than_the_memory(rng):
    """Their phase jitters, which no fit explains. That lies 20 dB over the noise."""
    frames = [ldpc(rng, 0, 0.02 + 0.2474 * n, 50, 255) for n in range(7)]
    iq = scene(rng, Modem(), frames, RATE, distort=lambda iq: iq * np.exp(0.045j * rng.standard_normal(iq.size)))
    assert np.abs(errors_db(iq[:-2000], frames[:-1])).max() < 1


@pytest.mark.parametrize("gain_db", [-15, 15])
@pytest.mark.parametrize("has_pauses", [False, True])
def test_a_change_of_the_radios_gain_is_followed(rng, gain_db, has_pauses):
    starts_s = np.arange(0.01, 2, 0.3 if has_pauses else 0.0494)
    frames = [ldpc(rng, 0, start_s, 10) for start_s in starts_s]
    iq = scene(rng, Modem(), frames, RATE)
    iq[round(starts_s[1] * RATE) :] *= 10 ** (gain_db / 20)
    assert np.abs(errors_db(iq, [sent for sent in frames if sent.start_s > 1.6])).max() < 1


@LANES
@pytest.mark.parametrize("muted_db", [-np.inf, -60])
def test_a_receiver_that_was_muted_shows_no_noise(rng, muted_db, low_latency):
    frames = [ldpc(rng, 0, start_s, 15) for start_s in (0.1, 0.3, 0.5)]
    iq = scene(rng, Modem(), frames, RATE, 0.7)
    for start_s in (0, 0.17, 0.37, 0.57):
        iq[round(start_s * RATE) :][: rng.integers(20_000, 23_000)] *= 10 ** (muted_db / 20)
    assert np.abs(errors_db(iq, frames, low_latency=low_latency)).max() < 1


def test_all_paths_count_as_signal(rng):
    frame = at_snr(Transmitter(Modem(), 0, RATE).frame(bytes(32)), 17)
    iq = np.pad(frame, (5000, 5006)) + 1j * np.pad(frame, (5006, 5000))
    (packet,) = receive(iq + noise(rng, iq.size, RATE), Modem(), RATE)
    assert packet.snr_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("offset_hz", [0, 20e3])
def test_what_the_front_end_takes_for_dc_is_no_noise(rng, offset_hz):
    frame = at_snr(Transmitter(Modem(), 0, RATE, offset_hz=offset_hz).frame(bytes(32)), 40)
    iq = np.pad(frame + 30, 5000)  # the sender's carrier leaks, and only while it sends
    (packet,) = receive(iq + noise(rng, iq.size, RATE), Modem(), RATE, offset_hz=offset_hz)
    assert packet.snr_db == pytest.approx(40, abs=1)
