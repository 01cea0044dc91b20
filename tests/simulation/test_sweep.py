"""The simulator's statistics and stop rules."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_count, counts
from scipy import stats

from mcrim_fast import Gateway, Modem, Nakagami, Rician, analysis, simulate
from mcrim_fast.baselines import LoRa


class Bpsk:
    """A user's own scheme, which hands out a buffer that it keeps."""

    bits_per_symbol = samples_per_symbol = 1

    def modulate(self, bits):
        self._last = iq = (1 - 2.0 * bits).astype(np.complex64)
        return iq

    def demodulate(self, iq):
        return iq.real < 0


def test_own_scheme_and_clopper_pearson():
    scheme = Bpsk()
    curve = simulate(scheme, [4, 30], max_symbols=1e5, threads=1)
    assert set(scheme._last) == {1, -1}
    assert_count(curve.bit_errors[0], 100_000, stats.norm.sf(np.sqrt(2 * 10**0.4)))
    exact = stats.binomtest(int(curve.bit_errors[0]), 100_000).proportion_ci()
    assert (curve.ber_low[0], curve.ber_high[0]) == pytest.approx(exact)
    assert (curve.ber[1], curve.ber_low[1], curve.ber_high[1]) == pytest.approx((0, 0, 1 - 0.025**1e-5))
    assert curve.configuration["scheme"] == "Bpsk()"


def test_own_multi_user_scheme_meets_the_same_collisions():
    gateway = Gateway(Modem(), 3, "pd-sic")

    class Wrapped:
        modems, demodulate = gateway.modems, gateway.demodulate

    ours, theirs = (simulate(scheme, 6, Nakagami(3), max_symbols=3600) for scheme in (gateway, Wrapped()))
    assert counts(ours) == counts(theirs)
    assert (ours.symbols[0], ours.frames[0], ours.configuration["unit"]) == (3600, 600, "collision")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fading", "importance", "ebn0_db", "symbols"),
    [
        (None, False, 3, 3000),
        (Nakagami(1), False, 15, 3000),
        (Nakagami(1, "frame"), False, 15, 3000),
        (Nakagami(1), True, 15, 3000),
        (Nakagami(1), True, 50, 3000),
        (Nakagami(1, "frame"), True, 50, 3000),
    ],
    ids=str,
)
def test_intervals_cover_the_exact_value(fading, importance, ebn0_db, symbols):
    modem, seeds = Modem(7, 1, 1, detector="peak"), 400
    exact = analysis.exact_ber(modem, ebn0_db, fading)[0]
    rows = [
        simulate(modem, ebn0_db, fading, seed, max_symbols=symbols, importance=importance, threads=1).rows()[0]
        for seed in range(seeds)
    ]
    for rate, truth in [("ber", exact), ("ser", exact * 254 / 128)]:
        assert_count(sum(row[f"{rate}_low"] <= truth <= row[f"{rate}_high"] for row in rows), seeds, 0.95, sigmas=3.5)
        estimates = [row[rate] for row in rows]
        assert abs(np.mean(estimates) - truth) < 4 * stats.sem(estimates)


def test_importance_sampling_reaches_one_in_a_hundred_million():
    modem, fading = Modem(7, 1, 1), Nakagami(3)
    curve = simulate(modem, 30, fading, importance=True, max_symbols=200_000)
    assert curve.stopped_by[0] == "errors"
    assert curve.ber[0] == pytest.approx(analysis.exact_ber(modem, 30, fading)[0], rel=4 / 200**0.5)
    assert curve.ber[0] < 1e-8


@pytest.mark.parametrize("scheme", [Modem(), Gateway(Modem(), 4)], ids=["link", "gateway"])
def test_counts_depend_on_seed_and_level_alone(scheme):
    def run(levels, **more):
        return counts(simulate(scheme, levels, Nakagami(2), max_symbols=40_000, **more))

    one = run([4, 13], threads=1)
    assert one == run([4, 13], threads=2) == run([13, 4], threads=5)[::-1] != run([4, 13], seed=1)


def test_stop_rules_and_axes():
    curve = simulate(Modem(), snr_db=[-10, 5], min_errors=50, max_symbols=20_005)
    assert curve.stopped_by.tolist() == ["errors", "symbols"]
    assert (curve.symbols[1], curve.frames[1]) == (20_000, 2000)
    assert curve.bit_errors[0] > curve.symbol_errors[0] > curve.frame_errors[0] >= 50
    np.testing.assert_allclose(curve.ebn0_db, curve.snr_db + 10 * np.log10(131 / 16))
    np.testing.assert_allclose(curve.throughput(), 16 * 125e3 / 131 * (1 - curve.ber))
    assert simulate(Modem(), 20, max_seconds=0).stopped_by[0] == "time"


@pytest.mark.parametrize(
    ("scheme", "ebn0_db", "options", "few"),
    [
        (Modem(), 10, {}, 16_000),
        (Modem(), 5, {"fading": Nakagami(3), "min_errors": 10**6}, 40_000),
        (Gateway(Modem(), 2), 5, {"fading": Nakagami(3), "min_errors": 10**6}, 40_000),
    ],
    ids=["awgn", "fading", "collision"],
)
@pytest.mark.slow
def test_memory_is_flat(scheme, ebn0_db, options, few):
    peaks = []
    for symbols in (100, few, 400_000):  # the first run only loads kernels and builds tables
        tracemalloc.start()
        simulate(scheme, ebn0_db, max_symbols=symbols, threads=1, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


class Short(Bpsk):
    def demodulate(self, iq):
        return [0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheme": Modem}, "scheme must have"),
        ({"scheme": Short(), "max_symbols": 10}, "demodulate must return 10 values here; got 1"),
        ({"ebn0_db": []}, "list of 1 to 1000"),
        ({"ebn0_db": [0, np.nan]}, "got nan"),
        ({"ebn0_db": "3"}, "real numbers"),
        ({"snr_db": 0}, "either"),
        ({"fading": 3}, "Nakagami"),
        ({"max_symbols": 9}, "from 10 to"),
        ({"min_errors": 0}, "min_errors"),
        ({"frame_symbols": 10**9}, "a frame holds at most"),
        ({"client": "localhost"}, "distributed.Client"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"scheme": Modem(), "ebn0_db": 0, **arguments})


@pytest.mark.parametrize("fading", [Nakagami(15), Rician(100)], ids=repr)
@pytest.mark.slow
def test_mild_fading_widens_the_interval_of_a_scheme_whose_noise_cannot_be_tilted(fading):
    class OwnLoRa(LoRa):
        pass

    curve = simulate(OwnLoRa(6), [10, 13, 30], fading, importance=True, max_symbols=60_000)
    assert "tilted_fading" not in curve.configuration
    assert (analysis.exact_ber(LoRa(6), [10, 13, 30], fading) < curve.ber_high).all()
