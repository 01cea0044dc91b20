"""Each remedy saves frames that are lost without it, and is counted for them."""

import numpy as np
import pytest
from airwaves import Sent, collision, contents, good, receive, scene
from conditions import CONDITIONS, RATE, Condition, delivered, dropping, stream

from mcrim_fast import Modem, Multipath, Receiver
from mcrim_fast.channel.drops import Drop, with_drops
from mcrim_fast.kernels import thresholds
from mcrim_fast.radio.receiver import recovery
from mcrim_fast.radio.receiver.stats import Remedy


def three_fading_paths(rng):
    paths = Multipath(None, 40, RATE, delays_s=[0, 19e-6, 45e-6], gains_db=[0, 0, 0])
    return stream(rng, Condition([paths], snr_db=25), 30)


def a_weak_frame_under_three_with_multipath(rng):
    """The first strong frame to decode is fitted while the others still disturb it."""
    frames = [
        Sent(user, rng.bytes(32), 0.01 + 0.1 * slot + rng.uniform(0, 0.01), rng.uniform(-1e4, 1e4), snr_db)
        for slot in range(30)
        for user, snr_db in enumerate([45, 42, 39, 0])
    ]
    return frames, scene(rng, Modem(), frames, distort=lambda iq: iq + 0.3 * np.roll(iq, 9))


def two_weak_paths(rng):
    """Neither is enough on its own."""
    return stream(rng, Condition([lambda iq, rng: (iq + 1j * np.roll(iq, 15)) / 2**0.5], snr_db=-6.5), 40)


def dropped_samples(rng):
    return stream(rng, Condition([dropping(21)]), 30)


def weak_frames(rng):
    return stream(rng, Condition(snr_db=-8.5), 60)


SCENES = {
    recovery.combine_paths: (Remedy.RAKE, two_weak_paths),
    recovery.refit_decoded: (Remedy.REFIT, a_weak_frame_under_three_with_multipath),
    recovery.follow_jumps: (Remedy.JUMP, dropped_samples),
    recovery.decode_by_list: (Remedy.LIST, weak_frames),
}
MIN_SAVED = 10  # each scene's mean is 20 or more, with a deviation under 4


def test_every_remedy_has_a_scene():
    assert list(SCENES) == list(recovery.REMEDIES)


@pytest.mark.parametrize("remedy", SCENES, ids=lambda remedy: remedy.__name__)
def test_a_remedy_saves_frames(rng, monkeypatch, remedy):
    key, make_scene = SCENES[remedy]
    frames, iq = make_scene(rng)
    receiver = Receiver(Modem(), sample_rate=RATE)
    arrived = good(receiver.feed(iq) + receiver.flush())
    assert set(arrived) <= set(contents(frames))
    assert receiver.stats[key] >= MIN_SAVED
    monkeypatch.setattr(recovery, "REMEDIES", [other for other in recovery.REMEDIES if other is not remedy])
    assert len(good(receive(iq, Modem(), RATE))) <= len(arrived) - MIN_SAVED


def test_searching_the_residual_finds_a_frame_that_a_stronger_one_hid(rng, monkeypatch):
    frames = [Sent(0, rng.bytes(100), 0.005, 4000, 40), Sent(1, b"hidden", 0.03, -2500, 5)]
    iq = scene(rng, Modem(), frames)
    assert good(receive(iq, Modem())) == contents(frames)
    monkeypatch.setattr(thresholds, "MAX_RESIDUAL_SEARCHES", 0)
    assert good(receive(iq, Modem())) == contents(frames[:1])


@pytest.mark.parametrize("make_scene", [three_fading_paths, dropped_samples, weak_frames])
def test_a_frame_that_stays_stuck_is_given_up(rng, monkeypatch, make_scene):
    """No body passes its CRC here, so every remedy that applies is tried as often as it may be."""
    tried = []
    monkeypatch.setattr("mcrim_fast.radio.rs_frame.RsFraming.read_body", lambda *arguments: None)
    time_out = recovery.FrameDecoder.time_out
    monkeypatch.setattr(
        recovery.FrameDecoder, "time_out", lambda frame: tried.append(frame.remedies) or time_out(frame)
    )
    assert good(receive(make_scene(rng)[1], Modem(), RATE)) == []
    assert max(remedies.count(Remedy.LIST) for remedies in tried) == thresholds.MAX_LISTS
    assert max(remedies.count(Remedy.RAKE) for remedies in tried) <= 1
    assert max(remedies.count(Remedy.JUMP) for remedies in tried) <= 3 * (1 + len(thresholds.JUMP_RECOUNTS_SYMBOLS))


def test_echoes_add_diversity(rng):
    """At the same mean SNR, a single path is too weak in about a fifth of its frames."""
    one, three = (delivered(rng, CONDITIONS[f"{name}, 5 Hz"], 200) for name in ("one path", "three equal paths"))
    assert 1 - three < (1 - one) / 2


def test_a_drop_in_the_stream_costs_none_of_the_frames_that_collide_there(rng):
    frames = collision(rng, 4, 10)
    iq = np.delete(scene(rng, Modem(), frames), slice(22_000, 22_045))
    assert good(receive(iq, Modem())) == contents(frames)


def test_a_long_frame_survives_several_jumps_and_reports_its_length(rng):
    frames = [Sent(2, rng.bytes(255))]
    drops = [Drop(25_000, 13), Drop(50_000, -210), Drop(70_000, 2)]
    iq = np.concatenate(list(with_drops([scene(rng, Modem(), frames, seconds=0.2)], drops)))
    (packet,) = receive(iq, Modem())
    assert good([packet]) == contents(frames)
    assert packet.duration_s * RATE == pytest.approx(167 * 524 + 195, abs=1)
