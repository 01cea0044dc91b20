import numpy as np
import pytest
from airwaves import Sent, contents, good, noise, receive, scene

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.channel.effects import GainControl
from mcrim_fast.channel.interferers import FSK, Carrier, Impulses, LoRaTraffic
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


def excised(iq, modem):
    exciser = Exciser(for_users(modem, 8), 2, Fourier(may_use_fftw=True))
    return np.concatenate(ExcisionStream(exciser, Stats()).feed(iq, last=True))


@pytest.mark.parametrize("snr_db", [-5, 20, 70])
@pytest.mark.parametrize(
    "shape", [(5, 4, 2), (7, 4, 2), (7, 1, 1), (8, 4, 2), (9, 8, 8), (10, 1, 2), (12, 4, 2)], ids=str
)
def test_our_frames_pass_untouched(rng, shape, snr_db):
    """Users 0, 3 and 7 have the rates that lie nearest to LoRa's slopes."""
    modem = Modem(*shape)
    period = 1.37 * Transmitter(modem).air_time(32)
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
