"""What `print` and a notebook show of each result."""

from xml.etree import ElementTree

import numpy as np
import pytest

import mcrim_fast
from mcrim_fast import Curve, Modem, Nakagami, Offsets, Packet, Rician, recordings, simulate
from mcrim_fast.simulation.schemes import describe


class BPSK:
    bits_per_symbol = samples_per_symbol = 1

    def __init__(self, name="BPSK"):
        self.name = name

    def __repr__(self):
        return self.name

    def modulate(self, bits):
        return 1 - 2.0 * bits

    def demodulate(self, iq):
        return (iq.real < 0).astype(np.uint8)


def test_a_curve_prints_its_table():
    curve = simulate(BPSK(), [0, 30], max_symbols=10_000)
    caption, titles, noisy, clean = str(curve).splitlines()
    assert caption == "BPSK in AWGN"
    assert titles.split() == ["Eb/N0", "dB", "SNR", "dB", "BER", "95%", "interval", "SER", "FER", "symbols", "stop"]
    ebn0, snr, ber, interval, ser, fer, symbols, stop = noisy.split()
    shown = [float(cell) for cell in (ebn0, snr, ber, *interval.split(".."), ser, fer, symbols)]
    names = "ebn0_db", "snr_db", "ber", "ber_low", "ber_high", "ser", "fer", "symbols"
    assert shown == pytest.approx([curve.rows()[0][name] for name in names], rel=0.01)
    assert stop == "errors"
    assert clean.split()[2] == f"<{curve.ber_high[1]:.1e}"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fading": Nakagami(3)}, "in Nakagami fading of m = 3"),
        ({"fading": Rician(0)}, "in Rician fading of k = 0"),
        ({"channel": Offsets(cfo_hz=70)}, "cfo_hz=70"),
    ],
)
def test_a_curve_names_its_channel(options, words):
    assert words in str(simulate(BPSK(), [0], **options)).splitlines()[0]


def test_a_notebook_shows_the_same_cells_and_keeps_a_name_as_data(tmp_path):
    simulate(BPSK("<b>\x1b[2J&"), [0, 30], max_symbols=10_000).save(tmp_path / "curve.json")
    curve = Curve.load(tmp_path / "curve.json")
    caption, *lines = str(curve).splitlines()
    table = ElementTree.fromstring(curve._repr_html_())
    assert "".join(table.find("caption").itertext()) == caption == r"<b>\x1b[2J& in AWGN"
    assert [" ".join(row.itertext()).split() for row in table.iter("tr")] == [line.split() for line in lines]


def test_a_packet_prints_one_line_with_its_payload_as_data():
    packet = Packet(3, b"hi\n\x1b", False, 0.25, -1999.6, 9.96, 0.05, 0, True, sf=9, offset_hz=2e5)
    assert str(packet) == (
        r"user 3 at 0.2500 s in the channel at +200000 Hz, sf 9, SNR 10.0 dB, CFO -2000 Hz, CRC BAD: b'hi\n\x1b'"
    )
    assert eval(repr(packet)) == packet


def test_a_recording_prints_what_is_known(tmp_path):
    captures = [recordings.Capture(center_hz=868.1e6, time=1_700_000_000)]
    recordings.write(tmp_path / "a.sigmf", np.zeros(10), 2.4e6, captures=captures)
    assert str(recordings.read(tmp_path / "a.sigmf")) == (
        "Recording of cf32_le samples, 2,400,000 a second, centre 868.1 MHz, from 2023-11-14T22:13:20.000000Z"
    )
    (tmp_path / "b.cu8").write_bytes(bytes(20))
    assert str(recordings.read(tmp_path / "b.cu8")) == "Recording of cu8 samples, rate unknown, centre unknown"


@pytest.mark.parametrize(
    "call",
    [
        "Transmitter(Modem(sf=8), user=2, code='ldpc')",
        "Receiver(Modem(), users=3, offset_hz=1e4)",
        "WidebandReceiver([Modem(), Modem(sf=9)], [0, 2e5])",
        "Gateway(Modem(), 3)",
    ],
)
def test_an_object_prints_the_call_that_builds_it(call):
    names = {name: getattr(mcrim_fast, name) for name in mcrim_fast.__all__}
    built = eval(call, names)
    assert repr(eval(str(built), names)._arguments()) == repr(built._arguments())


def test_printing_leaves_the_names_in_stored_checkpoints_alone():
    assert describe([mcrim_fast.Transmitter(Modem()), mcrim_fast.Receiver(Modem())]) == "[Transmitter(), Receiver()]"
