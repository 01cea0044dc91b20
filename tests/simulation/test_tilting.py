import numpy as np
import pytest

from mcrim_fast import Gateway, Modem, Nakagami, Rician, analysis, simulate
from mcrim_fast.baselines import GCSS, LoRa


@pytest.mark.parametrize(("scheme", "levels"), [(LoRa(), [2, 8, 10.4]), (GCSS(5, 2), [12])], ids=["LoRa", "GCSS"])
def test_against_the_exact_formula(scheme, levels):
    curve, exact = simulate(scheme, levels, importance=True), analysis.exact_ber(scheme, levels)
    np.testing.assert_allclose(curve.ber, exact, rtol=0.1)
    np.testing.assert_allclose(curve.fer, -np.expm1(10 * np.log1p(-curve.ser)), rtol=0.1)
    assert (curve.ber_high < 1.2 * curve.ber).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "fading",
    [Nakagami(5), Nakagami(20), Nakagami(20, "frame"), Nakagami(1e6), Rician(8, "frame"), Rician(40)],
    ids=repr,
)
def test_mild_fading_against_the_exact_formula(fading):
    curve = simulate(LoRa(6), [3, 14], fading, importance=True)
    width = curve.ber_high - curve.ber_low  # 4 sigma
    assert (abs(curve.ber - analysis.exact_ber(LoRa(6), [3, 14], fading)) < width).all()
    assert (width < 0.25 * curve.ber).all()


def test_a_rate_in_mild_fading_that_is_too_low_to_reach_gets_a_bound():
    curve = simulate(LoRa(5), 40, Nakagami(100), importance=True, max_symbols=10_000)
    assert curve.ber == 0 < curve.ber_high


@pytest.mark.parametrize(
    ("modem", "ebn0_db", "fading"),
    [
        (Modem(5, 2, 2), 6.5, None),
        (Modem(5, 2, 2, detector="peak"), 9, None),
        (Modem(5, 2, 2), 10, Nakagami(8, "frame")),
        pytest.param(Modem(7, 4, 4), 5.5, None, marks=pytest.mark.slow),
    ],
)
def test_against_plain_simulation(modem, ebn0_db, fading):
    plain = simulate(modem, ebn0_db, fading, min_errors=500)
    tilted = simulate(modem, ebn0_db, fading, importance=True)
    assert abs(plain.fer - tilted.fer) < np.hypot(plain.fer_high - plain.fer_low, tilted.fer_high - tilted.fer_low)
    margin = np.hypot(plain.ber_high - plain.ber_low, tilted.ber_high - tilted.ber_low)  # 4 sigma
    assert abs(plain.ber - tilted.ber) < margin < 0.4 * plain.ber
    assert tilted.symbol_errors > 20 * plain.ser * tilted.symbols


@pytest.mark.slow
@pytest.mark.parametrize(("detector", "ebn0_db"), [("glrt", 8), ("peak", 9)])
def test_intervals_cover(detector, ebn0_db):
    curves = [
        simulate(Modem(detector=detector), ebn0_db, None, seed, max_symbols=1500, importance=True)
        for seed in range(100)
    ]
    mean = np.mean([curve.ber for curve in curves])
    assert sum(curve.ber_low[0] <= mean <= curve.ber_high[0] for curve in curves) >= 87  # 3.7 sigma under 95


@pytest.mark.slow
@pytest.mark.parametrize("fading", [Nakagami(20), Rician(15, "frame")], ids=repr)
def test_intervals_cover_in_mild_fading(fading):
    exact = analysis.exact_ber(LoRa(6), 14, fading)
    curves = [simulate(LoRa(6), 14, fading, seed, max_symbols=3000, importance=True) for seed in range(100)]
    assert sum(curve.ber_low[0] <= exact <= curve.ber_high[0] for curve in curves) >= 87  # 3.7 sigma under 95


def test_symbols_that_are_too_rare_to_be_drawn_widen_the_interval():
    curve = simulate(Modem(7, 4, 4, detector="peak"), 17, importance=True, max_symbols=200)
    assert curve.ber_high > 100 * curve.ber > 0


def test_threads_change_no_count():
    one, two = (simulate(LoRa(4), 11, None, 0, 4000, importance=True, threads=threads) for threads in (1, 2))
    assert (one.ber, one.symbols > 16_000) == (two.ber, True)


@pytest.mark.parametrize(
    ("scheme", "ebn0_db", "message"),
    [
        (Gateway(Modem(), 2), 9, "needs fading, or one link"),
        (LoRa(), 25, "past that"),
        (Modem(15, 16, 4), 3, "tones times bins"),
    ],
)
def test_what_cannot_be_trusted_is_refused(scheme, ebn0_db, message):
    with pytest.raises(ValueError, match=message):
        simulate(scheme, ebn0_db, importance=True)
