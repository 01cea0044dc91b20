import numpy as np
import pytest
from airwaves import Sent, contents, good, noise, receive, scene

from mcrim_fast import Modem, Receiver


@pytest.mark.parametrize(("sf", "snr_db"), [(7, 15), (7, 40), (9, 10), (9, 40)])
def test_a_carrier_out_of_range_is_counted_and_never_shown_at_a_wrong_offset(rng, sf, snr_db):
    receiver = Receiver(Modem(sf), sample_rate=5e5)
    for number, cfo_hz in enumerate(np.arange(35e3, 110e3, 3.1e3)):
        frame = Sent(number % 8, b"far off", 0.01, cfo_hz * (-1) ** number, snr_db)
        packets = receiver.feed(scene(rng, Modem(sf), [frame])) + receiver.flush()
        assert [packet for packet in packets if abs(packet.cfo_hz - frame.cfo_hz) > 500] == []
    assert receiver.stats["out_of_range"] >= 5


@pytest.mark.parametrize("cfo_hz", [36e3, -41e3, 47e3])
def test_a_carrier_just_out_of_range_is_always_counted(rng, cfo_hz):
    for user in (0, 5):
        receiver = Receiver(Modem(), sample_rate=5e5)
        assert receiver.feed(scene(rng, Modem(), [Sent(user, b"far off", 0.01, cfo_hz, 5)])) + receiver.flush() == []
        assert receiver.stats["out_of_range"] >= 1


def test_a_strong_signal_beside_the_channel_makes_no_alias_of_a_good_frame(rng, monkeypatch):
    monkeypatch.setattr("mcrim_fast.kernels.thresholds.MIN_ALIAS_LATE_SHARE", 0)  # as if an echo had narrowed its band
    monkeypatch.setattr("mcrim_fast.radio.receiver.excision.Exciser.remove_one", lambda *arguments: None)
    sent = Sent(2, b"in range")
    iq = scene(rng, Modem(), [sent])
    frequencies_hz = np.fft.fftfreq(iq.size, 1 / 5e5)
    iq += np.fft.ifft(np.fft.fft(1000 * noise(rng, iq.size)) * (np.abs(np.abs(frequencies_hz) - 1e5) < 1e4))
    assert good(receive(iq, Modem())) == contents([sent])


def test_a_frame_that_is_too_weak_to_read_is_still_shown(rng):
    frames = [Sent(0, bytes(32), 0.2 * number, rng.uniform(-2e4, 2e4), -11) for number in range(30)]
    receiver = Receiver(Modem(), sample_rate=5e5)
    packets = receiver.feed(scene(rng, Modem(), frames)) + receiver.flush()
    assert sum(packet.sequence is None for packet in packets) >= 3
    assert receiver.stats["out_of_range"] == 0
