import itertools

import numpy as np
import pytest

from mcrim_fast.channel.interferers import FSK, Carrier, Impulses, LoRaTraffic, SweptCarrier

SILENCE = np.zeros((1, 100_000), np.complex64)


def hz(iq):
    return np.angle(iq[0, 1:] / iq[0, :-1]) / (2 * np.pi) * 5e5


@pytest.mark.parametrize(("sender", "tones"), [(Carrier(5e5, 20, 3e3), {3}), (FSK(5e5, 20, 3e3), {-2, 8})])
def test_level_and_frequency(rng, sender, tones):
    iq = sender(SILENCE, rng)
    np.testing.assert_allclose(np.abs(iq), 10, rtol=1e-5)
    assert set(np.round(hz(iq) / 1e3)) == tones


def test_lora_sweeps_its_band_and_is_down_for_its_share(rng):
    swept = hz(LoRaTraffic(5e5, 0, 1e4, 7)(np.zeros((1, 10 * 31872), np.complex64), rng))
    slopes = np.round(np.diff(swept) / (125e3 / 512))
    assert (swept.min(), swept.max()) == pytest.approx((-52.5e3, 72.5e3), abs=300)
    assert (np.mean(slopes == 1), np.mean(slopes == -1)) == pytest.approx((60 / 62.25, 2.25 / 62.25), abs=0.005)


def test_impulses_have_their_level_and_their_share_of_the_time(rng):
    iq = Impulses(1e5, 30, per_second=1000, duration_s=3e-5)(SILENCE, rng)
    assert np.mean(iq != 0) == pytest.approx(0.03, rel=4.5 / 1000**0.5)
    assert np.mean(np.abs(iq[iq != 0]) ** 2) == pytest.approx(1000, rel=4.5 / 3000**0.5)


@pytest.mark.parametrize(
    ("hz_per_s", "triangle", "rising", "falling"), [(1e8, False, 1, 0), (-1e8, False, 0, 1), (1e8, True, 0.5, 0.5)]
)
def test_a_swept_carrier_has_its_span_and_its_slope(rng, hz_per_s, triangle, rising, falling):
    """One step in 500 is a jump or a turn."""
    swept = hz(SweptCarrier(5e5, 0, 2e4, 1e5, hz_per_s, triangle)(SILENCE, rng))
    slopes = np.round(np.diff(swept) / (1e8 / 5e5))
    assert (swept.min(), swept.max()) == pytest.approx((-3e4, 7e4), abs=200)
    assert (np.mean(slopes == 1), np.mean(slopes == -1)) == pytest.approx((rising, falling), abs=0.003)


@pytest.mark.parametrize("sender", [SweptCarrier(5e5, 0, 0, 2e6, 1e9), LoRaTraffic(5e5, 0, 0, 9, 2e6)])
def test_a_sweep_is_silent_outside_the_sampled_band(rng, sender):
    """Only LoRa's quarter of a down-chirp, in 62.25 symbols, does not sweep the whole span."""
    assert np.mean(sender(SILENCE, rng) != 0) == pytest.approx(0.25, abs=0.006)


@pytest.mark.parametrize(
    "sender", [Carrier(5e5, 0, 3e3), FSK(5e5, 0, 3e3), LoRaTraffic(5e5, 0, 3e3, 5), SweptCarrier(5e5, 0, 3e3)]
)
def test_blocks_join_up(sender):
    whole = next(sender.blocks(30_030, np.random.default_rng(0)))
    parts = itertools.islice(sender.blocks(77, np.random.default_rng(0)), 390)
    np.testing.assert_allclose(np.concatenate(list(parts)), whole, atol=1e-5)
