import itertools

import numpy as np
import pytest
from airwaves import Sent, contents, good, noise, receive, scene, stretched
from conditions import Condition, delivered

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.channel.effects import GainControl, Saturation
from mcrim_fast.channel.interferers import FSK, Carrier, Impulses, LoRaTraffic, SweptCarrier
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.modem import for_users
from mcrim_fast.radio.receiver.excision import Exciser, ExcisionStream
from mcrim_fast.radio.receiver.stats import Stats

RATE = 250e3
FOREIGN = {
    "carrier": Carrier(RATE, 30, 7e3),
    "FSK": FSK(RATE, 30, -30e3),
    "impulses": Impulses(RATE, 45),
    **{f"LoRa {sf}": LoRaTraffic(RATE, 30, 5e3, sf) for sf in range(7, 13)},
    "LoRa upside down": lambda iq, rng: LoRaTraffic(RATE, 30, -40e3, 8)(iq, rng).conj(),
}


def excised(iq, modem, users=8, samples_per_chip=2):
    exciser = Exciser(for_users(modem, users), samples_per_chip, Fourier(may_use_fftw=True))
    return np.concatenate(list(ExcisionStream(exciser, Stats()).feed(iq, last=True)))


@pytest.mark.parametrize("snr_db", [-5, 20, 70])
@pytest.mark.parametrize(
    "shape", [(5, 4, 2), (7, 4, 2), (7, 1, 1), (8, 4, 2), (9, 8, 8), (10, 1, 2), (12, 4, 2)], ids=str
)
def test_our_frames_pass_untouched(rng, shape, snr_db):
    """Users 0, 3 and 7 have the rates that lie nearest to LoRa's slopes."""
    modem = Modem(*shape)
    period = 1.37 * Transmitter(modem, code="rs").air_time(32)
    frames = [
        Sent(user, rng.bytes(32), n * period, rng.uniform(-2e4, 2e4), snr_db) for n, user in enumerate([0, 3, 0, 7])
    ]
    iq = scene(rng, modem, frames, RATE)
    np.testing.assert_array_equal(excised(iq, modem), iq)


@pytest.mark.parametrize("sf", [7, 11])
@pytest.mark.parametrize("name", FOREIGN)
def test_others_fall_by_20_db(rng, name, sf):
    iq = FOREIGN[name](noise(rng, 200_000)[None], rng)[0]
    assert np.mean(np.abs(excised(iq, Modem(sf))[5000:-5000]) ** 2) < 0.01 * np.mean(np.abs(iq) ** 2)


@pytest.mark.parametrize("level_db", [-3, 3, 10, 30])
@pytest.mark.parametrize(("sf", "lora_sf"), [(7, 7), (8, 8), (8, 7), (7, 9)])
def test_lora_gives_no_packet_at_all(rng, sf, lora_sf, level_db):
    iq = LoRaTraffic(RATE, level_db, rng.uniform(-2e4, 2e4), lora_sf)(noise(rng, 500_000, RATE)[None], rng)[0]
    assert receive(iq, Modem(sf), RATE) == []


def test_an_interferer_that_gain_control_hides_is_still_found(rng):
    frames = [Sent(1, rng.bytes(32), 0.15 + 0.1 * n, 0, 5) for n in range(3)]
    iq = scene(rng, Modem(), frames, RATE, 0.5)[None]
    iq[:, 35_000:] = LoRaTraffic(RATE, 25, 0, 9)(iq[:, 35_000:], rng)
    assert good(receive(GainControl(RATE, 1e-3)(iq, rng)[0], Modem(), RATE)) == contents(frames)


def test_chunks_change_nothing_under_interference(rng):
    frames = [Sent(n, rng.bytes(32), 0.02 + 0.07 * n, 500, 10) for n in range(4)]
    iq = scene(rng, Modem(), frames, RATE)[None]
    for name in ("carrier", "LoRa 9", "impulses"):
        iq = FOREIGN[name](iq, rng)
    receiver, whole = Receiver(Modem(), sample_rate=RATE), receive(iq[0], Modem(), RATE)
    assert len(good(whole)) >= 3
    chunks = np.split(iq[0], np.sort(rng.integers(0, iq.size, 200)))
    assert [packet for chunk in chunks for packet in receiver.feed(chunk)] + receiver.flush() == whole


@pytest.mark.parametrize(("sf", "length"), [(7, 1021), (7, 4099), (5, 2887)])
def test_symbols_far_longer_than_their_sf_says_pass_untouched(rng, sf, length):
    modem = Modem(sf, length=length)
    iq = scene(rng, modem, [Sent(0, rng.bytes(20), 0.05, 3e3, 20)], RATE)
    np.testing.assert_array_equal(excised(iq, modem), iq)


def delivers_all(rng, interferers, modem, rate=1e6, count=4):
    """Users 0 to 3 take turns at 10 dB. User 0 has the rates that lie nearest to LoRa's slopes."""
    period = 1.2 * Transmitter(modem, code="rs").air_time(16)
    frames = [Sent(n % 4, rng.bytes(16), 0.02 + n * period, rng.uniform(-1e4, 1e4)) for n in range(count)]
    iq = scene(rng, modem, frames, rate, 0.04 + count * period)[None]
    for interferer in interferers:
        iq = interferer(iq, rng)
    return good(receive(iq[0], modem, rate)) == contents(frames)


def in_bursts(interferer, on_s, period_s):
    def gated(iq, rng):
        is_on = np.arange(iq.size) / interferer.sample_rate % period_s < on_s
        return iq + is_on * interferer(np.zeros_like(iq), rng)

    return gated


SWEEPS = {
    "LoRa 7 of 250 kHz": [LoRaTraffic(1e6, 35, 3e3, 7, 250e3)],
    "LoRa 8 of 500 kHz": [LoRaTraffic(1e6, 40, -5e4, 8, 500e3)],
    "LoRa 11 of 500 kHz": [LoRaTraffic(1e6, 50, 0, 11, 500e3)],
    "LoRa 7 of 203 kHz": [LoRaTraffic(1e6, 35, 4e4, 7, 203e3)],
    "LoRa 9 of 31.25 kHz": [LoRaTraffic(1e6, 40, -2e4, 9, 31.25e3)],
    "LoRa 5": [LoRaTraffic(1e6, 30, 3e3, 5)],
    "falling sawtooth": [SweptCarrier(1e6, 50, 1e4, 2e5, -2e7)],
    "triangle": [SweptCarrier(1e6, 45, 0, 4e5, 3e8, triangle=True)],
    "bursts": [in_bursts(LoRaTraffic(1e6, 40, 3e3, 8, 250e3), 0.025, 0.06)],
    "two at once": [LoRaTraffic(1e6, 40, 3e3, 7), SweptCarrier(1e6, 35, 0, 3e5, -5e7)],
}


@pytest.mark.parametrize("name", SWEEPS)
def test_frames_arrive_under_any_sweep(rng, name):
    assert delivers_all(rng, SWEEPS[name], Modem())


@pytest.mark.parametrize("rate", [125e3, 250e3, 2.4e6])
def test_frames_arrive_under_a_wide_sweep_at_any_sample_rate(rng, rate):
    assert delivers_all(rng, [LoRaTraffic(rate, 35, 3e3, 8, 250e3)], Modem(), rate)


@pytest.mark.parametrize("hz_per_s", np.geomspace(1e5, 1e11, 13), ids="{:.0e}".format)
def test_no_slope_falls_between_lines_sweeps_and_impulses(rng, hz_per_s):
    """The span grows with the slope, so that a slow sweep stays in the channel and a fast one is mostly outside it."""
    span_hz = np.clip(4e-4 * hz_per_s, 1e5, 2e7)
    assert delivers_all(rng, [SweptCarrier(2.4e6, 30, 7e3, span_hz, hz_per_s)], Modem(), 2.4e6, count=2)


def test_a_sweep_that_differs_from_ours_only_in_width_is_removed(rng):
    sweep = SweptCarrier(RATE, 30, 0, 240e3, 125e3**2 / 131)
    iq = sweep(noise(rng, 50_000)[None], rng)[0]
    assert np.mean(np.abs(excised(iq, Modem())[5000:-5000]) ** 2) < 0.01 * np.mean(np.abs(iq) ** 2)


def with_echoes(rng, samples_per_chip):
    """Up to three more paths of any strength, within 6 chips."""
    taps = np.zeros(6 * samples_per_chip + 1, complex)
    taps[0] = 1
    taps[rng.integers(1, taps.size, 3)] = rng.random(3) ** 2 * np.exp(2j * np.pi * rng.random(3))
    return lambda iq: np.convolve(iq, taps)


def sweeps_found_in_our_frames(rng):
    """It draws a modem, its users, a way of sampling and a fault, and sends up to three frames that may collide."""
    modem = Modem(rng.choice([6, 7, 7, 8, 9]), *rng.choice([(4, 2), (1, 1), (1, 2), (2, 1), (8, 3)]))
    users = min(rng.choice([1, 8, 32]), modem.max_users)
    samples_per_chip = int(rng.choice([1, 2, 2]))
    faults = [
        with_echoes(rng, samples_per_chip),
        lambda iq: Saturation(6)(iq[None].astype(np.complex64), rng)[0],
        lambda iq: stretched(iq, 100),
    ]
    snr_db = rng.choice([-10, 0, 10, 30, 70])
    frames = [
        Sent(rng.choice([0, rng.integers(users)]), rng.bytes(8), rng.uniform(0, 0.05), rng.uniform(-3e4, 3e4), snr_db)
        for _ in range(rng.integers(1, 4))
    ]
    iq = scene(rng, modem, frames, samples_per_chip * 125e3, distort=faults[rng.integers(len(faults))])
    stats = Stats()
    exciser = Exciser(for_users(modem, users), samples_per_chip, Fourier(may_use_fftw=True))
    list(ExcisionStream(exciser, stats).feed(iq, last=True))
    return stats.as_dict()["blocks_with_sweeps"]


@pytest.mark.parametrize("scenes", [150, pytest.param(1500, marks=pytest.mark.slow)])
def test_our_frames_are_no_sweeps_whatever_befalls_them(rng, scenes):
    assert not any(sweeps_found_in_our_frames(each) for each in rng.spawn(scenes))


@pytest.mark.parametrize("rate", [26, 33, 44, 65, 87])
def test_the_strands_of_a_fast_chirp_pass_untouched(rng, rate):
    """These rates lie near 1/5, 1/4, 1/3, 1/2 and 2/3 of a symbol's 131 chips."""
    modem = Modem(7, 1, 1, first_rate=rate)
    frames = [Sent(0, rng.bytes(32), 0.11 * n, rng.uniform(-2e4, 2e4), 30) for n in range(4)]
    iq = scene(rng, modem, frames, RATE)
    np.testing.assert_array_equal(excised(iq, modem, users=1), iq)


def test_a_long_preamble_passes_untouched(rng):
    """It is as steady as LoRa of sf 7, and has nearly its slope."""
    symbol = Transmitter(Modem(), 0, RATE).frame(b"")[2 * 262 : 3 * 262]
    iq = noise(rng, 200 * 262, RATE) + 10 / np.std(symbol) * np.tile(symbol, 200)
    np.testing.assert_array_equal(excised(iq, Modem()), iq)


def test_a_long_frame_is_not_searched_in_every_block_but_a_sweep_that_joins_it_is_found_at_once(rng, monkeypatch):
    searches = []
    remove_one = Exciser.remove_one
    monkeypatch.setattr(Exciser, "remove_one", lambda *arguments: searches.append(1) or remove_one(*arguments))
    iq = scene(rng, Modem(9), [Sent(0, rng.bytes(255), 0.04, 0, 15)], RATE)
    excised(iq, Modem(9))
    assert len(searches) < iq.size / 8192 / 3
    for first in range(50_000, 100_000, 7000):
        hit = iq.copy()
        hit[first:] = LoRaTraffic(RATE, 30, 5e3, 7)(iq[None, first:], rng)[0]
        left = (excised(hit, Modem(9)) - iq)[first + 4000 : -4000]
        assert np.mean(np.abs(left) ** 2) < 0.02 * np.mean(np.abs(hit - iq)[first:] ** 2)


def test_one_search_that_misses_an_interferer_costs_one_block(rng, monkeypatch):
    numbers = itertools.count()
    remove_one = Exciser.remove_one
    monkeypatch.setattr(
        Exciser, "remove_one", lambda *arguments: None if next(numbers) == 6 else remove_one(*arguments)
    )
    iq = FOREIGN["LoRa 9"](noise(rng, 14 * 8192)[None], rng)[0]
    powers = np.mean(np.abs(excised(iq, Modem()).reshape(14, -1)) ** 2, axis=1)
    assert np.count_nonzero(powers > 500) == 1


@pytest.mark.parametrize(("sf", "lora"), [(10, (3, 3e3, 10)), (8, (0, 3e3, 9, 250e3))], ids=["narrow", "wide"])
def test_a_sweep_of_our_slope_and_level_does_not_take_our_tones_with_it(rng, sf, lora):
    count = 6 if sf == 10 else 20
    assert delivered(rng, Condition(band=[LoRaTraffic(5e5, *lora)], sf=sf), count) >= 0.8
