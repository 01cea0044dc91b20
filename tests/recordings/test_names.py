import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording_helpers import RATE, sdriq

from mcrim_fast import recordings
from mcrim_fast.recordings import Capture, names

NOON = 1_577_880_000  # of 1 January 2020


@pytest.mark.parametrize(
    ("name", "rate", "center", "time"),
    [
        ("g007_868.3M_250k.cu8", 250e3, 868.3e6, None),
        ("G001_868.3M_1024K.CU8", 1024e3, 868.3e6, None),
        ("sdrsharp_20200101_120000z_868100000hz_iq.wav", None, 868.1e6, NOON),
        ("dir_1k/a_2.4Msps_0.9GHz.cs16", 2.4e6, 900e6, None),
        ("gqrx_20200101_120000_868100000_1800000_fc.raw", 1.8e6, 868.1e6, NOON),
        ("SDRSharp_20200101_120000Z_868100000Hz_IQ.wav", None, 868.1e6, NOON),
        ("HDSDR_20200101_120000Z_868100kHz_RF.wav", None, 868.1e6, NOON),
        ("baseband_868100000Hz_12-00-00_01-01-2020.wav", None, 868.1e6, None),
        ("RTL-SDR-20200101_120000-433_92MHz-2_4MSps-1MHz.complex16s", 2.4e6, 433.92e6, None),
        ("lora_fc868.1MHz_fs2.4Msps.cf32", 2.4e6, 868.1e6, None),
        ("cap_fs2.4MHz_fc868.1MHz.cf32", 2.4e6, 868.1e6, None),
        ("fs_2e6_fc=433920000_bw_125k.cf32", 2e6, 433.92e6, None),
        ("bw2MHz_2MHz_915MHz_sr4M.cs16", 4e6, 915e6, None),
        ("lora_125kHz_868MHz.cf32", None, 868e6, None),
        ("lora_125k_868.1M_1024k.cs16", 1024e3, 868.1e6, None),
        ("lora_868.1M_1024k_125k.cu8", 1024e3, 868.1e6, None),
        ("fs2_868MHz_0k_99999Gsps.cf32", None, 868e6, None),
        ("gfile_1024k.cu8", 1024e3, None, None),
        *((name, None, None, None) for name in ("d_1.5m.cf32", "sf7_125k.cf32", "cfo_500Hz_250k.cs8", "walk_10M.cf32")),
        *((name, None, None, None) for name in ("rec_2,4Msps.cu8", "a_2_4Msps.cu8", "x2.4Msps.cu8")),
        ("take_2_sf7k_1M6_20201399_120000Z.cu8", None, None, None),
    ],
)
def test_names_of_real_recorders(name, rate, center, time):
    assert names.in_name(name)[1:4] == (rate, center, time)


@given(
    st.lists(st.sampled_from([*"019._-kMZ٣", "Hz", "sps", "gqrx_", "20200101_120000", "_fc", "9" * 400])).map("".join)
)
def test_any_name_gives_numbers_or_nothing(name):
    assert all(value is None or 1 <= value <= 1e12 for value in names.in_name(name)[1:4])


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_portapack_note(tmp_path, encoding):
    (tmp_path / "BBD_0001.C16").touch()
    (tmp_path / "BBD_0001.TXT").write_text("center_frequency=868100000\r\nsample_rate = 500000\r\n", encoding)
    recording = recordings.read(tmp_path / "BBD_0001.C16")
    assert (recording.sample_rate, recording.center_hz) == (500e3, 868.1e6)
    assert recording.assumptions == ["500000 samples a second and a centre of 868.1 MHz, from BBD_0001.TXT"]
    assert recording.other_rates == []
    (tmp_path / "BBD_0001.TXT").write_text("sample_rate=fast")
    with pytest.raises(ValueError, match=r"sample_rate in .* must be a number"):
        recordings.read(tmp_path / "BBD_0001.C16")


def test_a_note_and_a_name_add_up(tmp_path):
    (tmp_path / "a_2Msps.c16").touch()
    (tmp_path / "a_2Msps.txt").write_text("center_frequency=868100000")
    recording = recordings.read(tmp_path / "a_2Msps.c16")
    assert (recording.sample_rate, recording.center_hz) == (2e6, 868.1e6)


@pytest.mark.parametrize("start", [1_700_000_000, 1_700_000_000_000])
def test_a_header_outranks_the_name(tmp_path, start):
    (tmp_path / "a_433M_1000k.cs16").write_bytes(sdriq(b"", start=start))
    recording = recordings.read(tmp_path / "a_433M_1000k.cs16")
    assert (recording.sample_rate, recording.captures) == (RATE, [Capture(0, 868e6, 1.7e9)])
    assert (recording.assumptions, recording.other_rates) == ([], [])


def test_the_other_readings_of_a_name_are_kept(tmp_path):
    (tmp_path / "a_500k_433M_2000k.cs16").touch()
    assert recordings.read(tmp_path / "a_500k_433M_2000k.cs16").other_rates == [500e3, 1e6]
    assert recordings.read(tmp_path / "a_500k_433M_2000k.cs16", sample_rate=3e6).other_rates == []
