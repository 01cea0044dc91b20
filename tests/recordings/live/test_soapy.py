"""The real SoapySDR library, with a module of our own in place of a radio."""

import ctypes
import ctypes.util
import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from airwaves import good, noise, receive
from helpers import require, wait_until
from link_helpers import Client, tnc
from live_helpers import built
from signalling import Command

from mcrim_fast import Modem, Transmitter, recordings
from mcrim_fast.link.fragments import Cutter
from mcrim_fast.recordings.live import buffer, soapy_library

HEADERS = Path("/usr/include/SoapySDR")
RATE = 250e3
TUNED = "--frequency", "868.1e6", "--sample-rate", "250e3"
slow = pytest.mark.slow


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    require(HEADERS.is_dir(), "libsoapysdr-dev")
    source = Path(__file__).with_name("mock_radio.cpp")
    path = built(source, tmp_path_factory.mktemp("modules") / "libmock.so", "-lSoapySDR")
    ctypes.CDLL(str(path))  # which registers it in this process
    return path


class Radio:
    def __init__(self, folder):
        self._folder = folder

    def name(self, **arguments):
        return ",".join([f"soapy:driver=mock,folder={self._folder}", *map("=".join, arguments.items())])

    def play(self, iq):
        np.pad(iq, 15_000).astype(np.complex64).tofile(self._folder / "rx")

    @property
    def calls(self):
        path = self._folder / "calls"
        return [line.strip() for line in path.read_text().splitlines()] if path.exists() else []

    def sent(self, rate=RATE, **options):
        return receive(np.fromfile(self._folder / "tx", np.complex64), Modem(), rate, **options)


@pytest.fixture
def radio(module, tmp_path, monkeypatch):
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(module.parent))
    monkeypatch.setattr(buffer, "STALL_SECONDS", 1.0)
    return Radio(tmp_path)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_bytes(b"over the air")
    return tmp_path / "file"


def test_without_the_library_a_message_says_what_to_install(mcrim, monkeypatch, file):
    monkeypatch.setattr(soapy_library, "_path", lambda: None)
    monkeypatch.setattr(soapy_library, "load", soapy_library.load.__wrapped__)
    for command in (["rx"], ["tx", file], ["tnc"]):
        status, _, err = mcrim(*command, "soapy:driver=mock", *TUNED)
        assert (status, "apt install soapysdr-module-all" in err) == (2, True)


@slow
def test_every_call_and_constant_is_as_the_headers_declare_it():
    require(HEADERS.is_dir(), "libsoapysdr-dev")
    text = re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", "".join(path.read_text() for path in HEADERS.glob("*.h")))
    plain = {"int": ctypes.c_int, "size_t": ctypes.c_size_t, "double": ctypes.c_double, "bool": ctypes.c_bool}
    plain |= {"long long": ctypes.c_longlong, "long": ctypes.c_long, "void": None, "char *": ctypes.c_char_p}
    results = {"SoapySDRRange": soapy_library._Range, "SoapySDRRange *": ctypes.POINTER(soapy_library._Range)}
    results["char **"] = ctypes.POINTER(ctypes.c_char_p)

    def type_of(declared, known):
        declared = " ".join(declared.replace("const", "").split())
        return ctypes.c_void_p if declared not in known and declared.endswith("*") else known[declared]

    for name, signature in soapy_library.SIGNATURES.items():
        result, arguments = re.search(rf"SOAPY_SDR_API ([^;(]*?)\b{name}\(([^)]*)\)", text).groups()
        declared = [re.sub(r"\w+$", "", argument) for argument in arguments.split(",") if argument != "void"]
        owned = {"char *": ctypes.POINTER(ctypes.c_char)} if name.endswith("Key") else {}  # the caller frees these
        assert signature == (type_of(result, plain | results | owned), *(type_of(one, plain) for one in declared)), name
    for name in ("TX", "RX", "END_BURST", "TIMEOUT", "CORRUPTION", "OVERFLOW", "UNDERFLOW"):
        assert getattr(soapy_library, name) == eval(re.search(rf"#define SOAPY_SDR_{name} (.*)", text)[1])


@slow
def test_rx_sets_the_radio_up_and_closes_it(mcrim, radio):
    radio.play(Transmitter(Modem(), 1, RATE, offset_hz=868.1e6 * 50e-6).frame(b"heard"))
    options = "--gain", 30, "--antenna", "B", "--ppm", -50, "--seconds", 0.2, "--json"
    status, out, _ = mcrim("rx", radio.name(), *TUNED, *options)
    packet = json.loads(out)
    assert (status, packet["payload_hex"], packet["frequency_hz"]) == (0, b"heard".hex(), 868.1e6)
    assert abs(packet["cfo_hz"]) < 10
    setting_up = ["rate RX 250000", "filter RX 300000", "antenna RX B", "frequency RX 868100000"]
    setting_up += ["automatic RX 0", "gain RX 30"]
    assert radio.calls == [*setting_up, "setup RX CF32", "on RX", "off RX", "close RX", "unmake"]


@slow
def test_a_recording_opens_its_radio_only_while_it_is_read(radio):
    blocks = recordings.read(radio.name(), center_hz=1e8).blocks()
    assert radio.calls == []
    assert next(blocks).size
    assert "automatic RX 1" in radio.calls
    del blocks
    assert radio.calls[-1] == "unmake"


@slow
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [("overflow", 0, "overflow 1"), ("error", 2, "readStream failed with STREAM_ERROR"), ("silence", 2, "timed out")],
)
def test_rx_reports_a_fault_and_keeps_its_packets(mcrim, radio, fault, status, message):
    radio.play(Transmitter(Modem(), 1, RATE).frame(b"heard"))
    got, out, err = mcrim("rx", radio.name(fault=fault), *TUNED, "--seconds", 1)
    assert (got, message in err, "heard" in out) == (status, True, True)
    assert radio.calls[-3:] == ["off RX", "close RX", "unmake"]


@slow
def test_tx_sends_all_of_its_frames_where_the_crystal_needs_them(mcrim, radio, file):
    status, _, err = mcrim("tx", file, radio.name(kind="half"), *TUNED, "--gain", 9, "--ppm", 20, "--frame-bytes", 8)
    assert (status, "underflow" in err) == (0, False)
    assert [packet.payload for packet in radio.sent()] == [b"over the", b" air"]
    assert radio.sent()[0].cfo_hz == pytest.approx(-868.1 * 20, abs=5)
    setting_up = [
        "rate TX 250000",
        "filter TX 300000",
        "frequency TX 868100000",
        "gain TX 9",
        "setup TX CF32",
        "close TX",
    ]
    assert radio.calls == [*setting_up, "setup TX CF32", "on TX", "gain TX 9", "end TX", "off TX", "close TX", "unmake"]


@slow
def test_the_transmitter_is_off_in_a_gap(mcrim, radio, file):
    assert mcrim("tx", file, radio.name(), *TUNED, "--frame-bytes", 8, "--gap", 0.01)[0] == 0
    assert radio.calls[-11:-1] == ["setup TX CF32", "on TX", "end TX", "off TX", "close TX"] * 2


@slow
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [("underflow", 0, "underflow"), ("error", 2, "writeStream failed"), ("silence", 2, "took no samples")],
)
def test_tx_reports_a_fault_and_turns_the_transmitter_off(mcrim, radio, file, fault, status, message):
    got, _, err = mcrim("tx", file, radio.name(fault=fault), *TUNED, "--pad", 0.05)
    assert (got, message in err) == (status, True)
    assert radio.calls[-3:] == ["off TX", "close TX", "unmake"]


@slow
@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"kind": "dongle"}, [], "only receives"),
        ({"fault": "lock"}, [], "the synthesiser did not lock"),
        ({"fault": "tuning"}, [], "it tuned to 100 MHz"),
        ({"fault": "rate"}, [], "it runs at 252500"),
        ({}, ["--sample-rate", 5e5], "must be 250000, 900000 to 3200000"),
        ({}, ["--frequency", "868.1k"], "frequency in Hz must be"),
        ({}, ["--gain", 60], "gain in dB must be 0 to 50"),
        ({}, ["--antenna", "C"], "its antennas are A, B"),
    ],
)
def test_nothing_is_sent_unless_the_radio_does_as_told(mcrim, radio, file, arguments, options, message):
    status, _, err = mcrim("tx", file, radio.name(**arguments), *TUNED, *options)
    assert (status, message in err) == (2, True), err
    assert ("on TX" in radio.calls, radio.calls[-1]) == (False, "unmake")


@slow
def test_a_closed_terminal_turns_the_transmitter_off(radio, file):
    with Command(["tx", file, radio.name(), *TUNED, "--pad", "100"]) as process:
        wait_until(lambda: "on TX" in radio.calls, 300)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 130
    assert radio.calls[-3:] == ["off TX", "close TX", "unmake"]


@slow
@pytest.mark.parametrize(("rate", "filter_hz"), [(1e6, 1000000), (3e6, 2000000)])
def test_the_analog_filter_follows_the_rate_as_far_as_it_can(radio, rate, filter_hz):
    next(recordings.read(radio.name(), sample_rate=rate, center_hz=1e8).blocks())
    assert f"filter RX {filter_hz}" in radio.calls


@slow
def test_a_rate_counts_that_is_listed_only_once_it_is_set(radio):
    assert next(recordings.read(radio.name(kind="usrp"), sample_rate=2.4e6, center_hz=1e8).blocks()).size


@slow
def test_more_gain_is_less_of_a_gain_reduction(radio):
    next(recordings.read(radio.name(kind="sdrplay"), center_hz=1e8, gain_db=40).blocks())
    assert "IFGR RX 10" in radio.calls


@slow
def test_a_transmitter_at_its_lowest_gain_is_named(mcrim, radio, file):
    said = [mcrim("tx", file, radio.name(), *TUNED, *gain)[2] for gain in ([], ["--gain", 0])]
    assert ["at its lowest gain" in err for err in said] == [True, False]


@slow
@pytest.mark.parametrize(("key", "mtu"), [("", "714"), ("HackRF One", "2036")])
def test_a_frame_is_pushed_out_of_a_far_radios_larger_buffer(mcrim, radio, file, key, mtu):
    tuned = "--frequency", "868.1M", "--sample-rate", "3M"
    assert mcrim("tx", file, radio.name(kind="far", key=key, mtu=mtu), *tuned)[0] == 0
    assert good(radio.sent(3e6)) == [(0, b"over the air")]


@slow
def test_a_small_mtu_loses_no_sample(radio, rng):
    iq = rng.standard_normal(20_000).astype(np.float32).view(np.complex64)
    radio.play(iq)
    blocks = recordings.read(radio.name(mtu="357"), center_hz=1e8).blocks()
    got = np.empty(0)
    while got.size < 25_000:
        got = np.append(got, next(blocks))
    np.testing.assert_array_equal(got[15_000:25_000], iq)


def calls_of_two_transmissions(radio, **arguments):
    with tnc(radio.name(**arguments), *TUNED, "--tx-gain", 30) as (process, (port,)), Client(port) as client:
        for count in (1, 2):
            client.send(b"once more")
            wait_until(lambda count=count: radio.calls.count("off TX") == count)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
    return radio.calls


@slow
def test_a_limesdr_is_calibrated_once_and_is_quiet_between_transmissions(radio):
    calls = calls_of_two_transmissions(radio, kind="lime", key="LimeSDR-Mini")
    transmission = ["setup TX uncalibrated", "on TX", "gain TX 30", "end TX", "off TX", "close TX", "gain TX 0"]
    assert [call for call in calls[calls.index("on RX") :] if "TX" in call] == ["gain TX 0", *transmission * 2]
    assert "setup RX CF32" in calls


@slow
def test_a_usrp_keeps_its_streams(radio):
    calls = calls_of_two_transmissions(radio, key="B200")
    assert [call for call in calls if "setup" in call] == ["setup TX CF32", "setup RX CF32"]
    assert sorted(calls[-3:]) == ["close RX", "close TX", "unmake"]


def beacon(packet):
    (message,) = Cutter().cut(packet)
    return Transmitter(Modem(), 20, RATE, code="ldpc").frame(message.payload)


@slow
def test_a_half_duplex_tnc_takes_turns_and_is_stopped_in_the_middle_of_a_packet(radio):
    radio.play(np.concatenate([np.zeros(int(RATE)), beacon(b"question")]))
    with tnc(radio.name(kind="half"), *TUNED, "--tx-gain", 3) as (process, (port,)), Client(port) as client:
        assert client.receive() == b"question"
        client.send(b"answer")
        wait_until(lambda: radio.calls.count("on RX") == 2)
        assert [payload[5:] for _, payload in good(radio.sent())] == [b"answer"]
        client.send(*[bytes(1500)] * 9)
        wait_until(lambda: radio.calls.count("on TX") == 2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
        assert "had not been sent" in process.stderr.read()
    switches = [call for call in radio.calls if call.startswith(("on", "off"))]
    assert switches == ["on RX", "off RX", "on TX", "off TX"] * 2
    assert radio.calls[-3:] == ["off TX", "close TX", "unmake"]


@slow
@pytest.mark.parametrize(("kind", "tuning"), [("dongle", "--frequency"), ("full", "--center")])
def test_a_tnc_that_cannot_or_may_not_send_still_listens_until_its_radio_fails(radio, kind, tuning):
    radio.play(np.concatenate([np.zeros(int(RATE)), beacon(b"heard")]))
    with tnc(radio.name(kind=kind, fault="error"), tuning, *TUNED[1:]) as (process, (port,)), Client(port) as client:
        client.send(b"not to be sent")
        assert process.wait(60) == 2
        assert "heard" in process.stdout.read()
        assert re.search("(?s)only listens.*is the radio unplugged", process.stderr.read())
    assert not [call for call in radio.calls if "TX" in call]
    assert radio.calls[-1] == "unmake"


@slow
def test_a_tnc_says_how_to_hear_a_mirrored_station_and_then_answers_it(radio):
    radio.play(
        np.concatenate([np.zeros(int(RATE)), beacon(b"mirrored").conj(), noise(np.random.default_rng(0), 10**6)])
    )
    with tnc(radio.name(), *TUNED, "--tx-gain", 3) as (process, _):
        assert "run with --conjugate" in process.stderr.readline()
    with tnc(radio.name(), *TUNED, "--conjugate", "--stats") as (process, (port,)), Client(port) as client:
        assert client.receive() == b"mirrored"
        client.send(b"answer")
        wait_until(lambda: "off TX" in radio.calls)
        process.send_signal(signal.SIGTERM)
        assert re.search(r" 1 decoded +good packets", process.communicate(timeout=60)[1])
    assert [payload[5:] for _, payload in good(radio.sent(conjugate=True))] == [b"answer"]
