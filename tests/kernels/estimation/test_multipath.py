import numpy as np
import pytest
from airwaves import receive
from conditions import RATE, Condition, stream
from twin_helpers import error_db, on_air, residual_of, twin, with_echoes

from mcrim_fast import Modem, Multipath
from mcrim_fast.channel.effects import Saturation
from mcrim_fast.reference import multipath as twin_paths


@pytest.mark.parametrize(
    ("path", "depth_db"),
    [([], 44), ([Multipath("ETU", 4, RATE)], 38), ([Multipath("ETU", 40, RATE)], 35), ([Saturation(6)], 20)],
    ids=["plain", "slow city", "fast city", "saturated"],
)
def test_a_decoded_frame_leaves_little(rng, path, depth_db):
    """A packet's SNR is against what its subtraction leaves. One gain a symbol would leave -15 dB of these."""
    _, iq = stream(rng, Condition(path, snr_db=50), 9)
    assert np.median([packet.snr_db for packet in receive(iq, Modem(), RATE)]) > depth_db


def fading_echoes(rng):
    """Three paths of about equal power, at fractions of a chip, which turn at Dopplers of their own."""
    air = on_air(rng, 0, size=16)
    turns = np.exp(2j * np.pi * np.outer([0.01, -0.015, 0.004], np.arange(len(air.sent))))
    return with_echoes(air, rng, dict(zip([-11.3, 0, 4.6], turns / 3**0.5, strict=True)))


def profile_of(air, known, symbols):
    gains, llrs = np.ones(known, np.complex64), np.full(known, twin.MAX_LLR, np.float32)
    return residual_of(air).profile_of(air.sync, air.sent[:known], symbols, gains, llrs), gains


def test_the_rake_is_the_twins(rng):
    """The twin's profile moves in steps, so this one stands still."""
    air = fading_echoes(rng)
    symbols = len(air.sent)
    profile = profile_of(air, symbols, symbols)[0][[20] * (symbols + 2)]
    expected = twin_paths.rake(air.stream, air.sync, profile[1:-1, 1:], 131)
    assert error_db(residual_of(air).receive(air.sync, symbols, profile), expected) < -40


def test_the_profile_is_the_twins_and_gathers_all_paths(rng):
    air = fading_echoes(rng)
    profile, common_gains = profile_of(air, 30, 32)
    received = residual_of(air).receive(air.sync, 32, profile)
    expected = twin_paths.rake(
        air.stream, air.sync, twin_paths.fit_profile(air.stream, air.sync, air.sent[:30], 2), 131
    )
    turns = np.exp(1j * np.angle(np.vecdot(received, expected)))  # each symbol's phase belongs to its common gain
    assert error_db(received * turns[:, None], expected) < -20
    gains = twin.measure(received, air.sent[:32]).gains
    assert np.median(np.abs(gains) ** 2) == pytest.approx(100 * 131, rel=0.1)
    assert error_db(common_gains, gains[:30]) < -20


def test_what_the_rake_receives_is_subtracted_through_the_same_paths(rng):
    air = fading_echoes(rng)
    symbols = len(air.sent)
    profile, gains = profile_of(air, symbols, symbols)
    residual = residual_of(air)
    residual.subtract(air.sync, air.sent * gains[:, None], profile)
    assert error_db(air.stream - residual.buffer.samples, air.stream) < -15


def test_fast_paths_are_foreseen_less_far_than_steady_ones(rng):
    air = on_air(rng, 0, size=32)
    foreseen = []
    for doppler in (0, 0.06):
        echoing = with_echoes(air, rng, {0: 1, 7: np.exp(2j * np.pi * doppler * np.arange(len(air.sent)))})
        foreseen.append(len(profile_of(echoing, 20, 47)[0]) - 2 - 20)
    assert foreseen[0] > 15
    assert 2 <= foreseen[1] <= 3


@pytest.mark.parametrize(("snr_db", "doppler"), [(-7, 0), (40, 0), (20, 0.05)])
def test_one_path_has_no_profile(rng, snr_db, doppler):
    assert len(profile_of(on_air(rng, snr_db, doppler=doppler), 25, 25)[0]) == 0
