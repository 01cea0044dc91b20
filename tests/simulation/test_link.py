"""Channels beyond flat Nakagami fading, and schemes that are told their gains."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from helpers import counts, gaussian

from mcrim_fast import Curve, Gateway, Modem, Multipath, Nakagami, Offsets, Rician, analysis, simulate
from mcrim_fast.baselines import LoRa

PATH = [Multipath("ETU", 40), Offsets(100, 0.1), lambda iq, rng: iq * rng.uniform(0.5, 1, (len(iq), 1))]


@pytest.mark.parametrize(("k", "ebn0_db", "importance"), [(0, 10, False), (4, 8, False), (20, 5, False), (4, 30, True)])
def test_lora_under_rician_fading(k, ebn0_db, importance):
    law, esn0_db = scipy.stats.rice((2 * k) ** 0.5, scale=(2 * k + 2) ** -0.5), ebn0_db + 10 * np.log10(7)
    sizes = np.geomspace(1e-4, 5, 900)
    exact = scipy.integrate.simpson(
        law.pdf(sizes) * analysis.orthogonal_ser(128, esn0_db + 20 * np.log10(sizes)), x=sizes
    )
    assert analysis.orthogonal_ser(128, esn0_db, Rician(k)) == pytest.approx(exact, rel=1e-3)
    curve = simulate(LoRa(), ebn0_db, Rician(k), min_errors=1000, importance=importance, frame_symbols=1)
    assert abs(curve.ser - exact) < curve.ser_high - curve.ser_low  # 4 sigma


@pytest.mark.parametrize("modem", [LoRa(), Modem()], ids=["LoRa", "MCR-IM"])
def test_two_taps_against_plain_numpy(rng, modem):
    frames, powers = 6000, 10 ** np.array([-0.1, -0.7])
    bits = rng.integers(0, 2, (frames, 4 * modem.bits_per_symbol))
    sent, taps = (
        modem.modulate(bits.ravel()).reshape(frames, -1),
        gaussian(rng, frames, 2) * (powers / powers.sum()) ** 0.5,
    )
    heard = taps[:, :1] * sent + taps[:, 1:] * np.pad(sent, ((0, 0), (2, 0)))[:, :-2]
    heard += gaussian(rng, *sent.shape) * (modem.bits_per_symbol * 10**1.5) ** -0.5
    shares = (modem.demodulate(heard.ravel()).reshape(frames, -1) != bits).mean(axis=1)
    channel = Multipath(delays_s=[0, 16e-6], gains_db=[-1, -7])
    curve = simulate(modem, 15, channel=channel, frame_symbols=4, min_errors=10**6, max_symbols=4 * frames)
    deviation = shares.std() / frames**0.5
    assert curve.ber == pytest.approx(shares.mean(), abs=4.5 * 2**0.5 * deviation)
    assert curve.ber_high - curve.ber_low == pytest.approx(3.92 * deviation, rel=0.15)  # frames, not symbols, count


@pytest.mark.parametrize("scheme", [Modem(), Gateway(Modem(), 2)], ids=["link", "collision"])
def test_threads_and_a_checkpoint_change_no_count(tmp_path, scheme):
    options = {"min_errors": 10**6, "max_symbols": 30_000, "channel": PATH}
    plain = simulate(scheme, 10, Rician(0), threads=1, **options)
    assert counts(simulate(scheme, 10, Rician(0), threads=2, checkpoint=tmp_path / "a", **options)) == counts(plain)
    assert counts(simulate(scheme, 10, Rician(0), checkpoint=tmp_path / "a", **options)) == counts(plain)
    assert Curve.load(tmp_path / "a").configuration["rician_k"] == 0
    assert plain.ber > 1.2 * simulate(scheme, 10, Rician(0), **options | {"channel": None}).ber


def test_a_channel_that_does_nothing_changes_no_error():
    plain, through = (simulate(Modem(), 3, max_symbols=5000, channel=channel) for channel in (None, lambda iq, rng: iq))
    assert plain.bit_errors == through.bit_errors > 0


def test_a_checkpoint_tells_two_closures_apart(tmp_path):
    def run(limit):
        def clip(iq, rng):
            return iq / np.maximum(np.abs(iq) / limit, 1)

        simulate(Modem(), 9, max_symbols=100, checkpoint=tmp_path / "a", channel=clip)

    run(0.1)
    run(0.1)
    with pytest.raises(ValueError, match="acts differently"):
        run(0.11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": lambda iq, rng: iq.ravel()}, r"<lambda> must return the shape that it was given, \(\d+, 1310\)"),
        ({"channel": lambda iq, rng: iq * np.nan}, "NaN"),
        ({"channel": lambda iq, rng: None}, "result of the channel <lambda> must be an array"),
        ({"channel": Rician(3)}, "give it as fading="),
        ({"channel": "ETU"}, "must be a callable"),
        ({"fading": Offsets()}, "give it as channel="),
        ({"channel": Offsets(), "importance": True}, "cannot be trusted"),
    ],
)
def test_a_bad_channel_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(Modem(), 3, **options)


class Antipodal:
    bits_per_symbol = samples_per_symbol = 1
    needs_gains = True

    def modulate(self, bits):
        return 1 - 2.0 * bits

    def demodulate(self, iq, gains):
        return (iq * gains.conj()).real < 0


class Alone:
    modems, needs_gains = (Antipodal(),), np.True_

    def demodulate(self, iq, starts, symbols, gains):
        return [self.modems[0].demodulate(iq[:symbols], gains[0])]


@pytest.mark.parametrize("scheme", [Antipodal(), Alone()], ids=["link", "collision"])
@pytest.mark.parametrize(
    "options", [{"fading": Nakagami(1)}, {"channel": Multipath("flat", 500)}], ids=["fading", "channel"]
)
def test_a_scheme_that_asks_gets_its_gains(scheme, options):
    curve = simulate(scheme, 10, min_errors=10**6, max_symbols=30_000, **options)
    assert abs(curve.ber - (1 - (10 / 11) ** 0.5) / 2) < curve.ber_high - curve.ber_low < 0.01


def test_the_gains_give_neither_the_bits_nor_the_interference_away():
    late = simulate(Antipodal(), 20, channel=Offsets(delay_chips=1), max_symbols=20_000)
    assert late.ber_low < 0.5 < late.ber_high

    def noisy(iq, rng):
        return iq + rng.normal(0, 0.5, iq.shape) + 1j * rng.normal(0, 0.5, iq.shape)

    curve = simulate(Antipodal(), 60, channel=noisy, min_errors=10**6, max_symbols=20_000)
    assert abs(curve.ber - 0.02275) < curve.ber_high - curve.ber_low  # Q(2)


def test_a_users_incomplete_modem_is_named():
    class Colliding:
        modems = (Modem(), object())

        def demodulate(self, iq, starts, symbols):
            raise AssertionError

    with pytest.raises(TypeError, match=r"modems\[1\] must have bits_per_symbol"):
        simulate(Colliding(), [0])
