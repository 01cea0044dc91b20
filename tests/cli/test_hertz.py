import pytest
from command_helpers import packets

from mcrim_fast import recordings
from mcrim_fast.cli import hertz


@pytest.mark.parametrize(
    "text", ["868100000", "868.1e6", "868.1M", "868.1MHz", "868.1 mhz", "868100k", "868100KHz", ".8681G", "868.1MS/s"]
)
def test_every_spelling_gives_the_exact_number(text):
    assert (hertz.parsed(text), hertz.parsed(f"-{text}")) == (868.1e6, -868.1e6)


@pytest.mark.parametrize("text", ["M", "868.1MM", "868,1M", "1T", "Hz"])
def test_others_are_refused(run, text):
    assert "--center" in run(f"rx a.cf32 --center {text}", 2)[1]


def test_all_commands_take_them(run, mcrim, tmp_path):
    (tmp_path / "a").write_text("one")
    run("tx a a.sigmf --sample-rate 1Msps --center 867.8M --frequency 868.1MHz --bandwidth 125k")
    run("channel a.sigmf b.sigmf --cfo-hz 2k --wander 0:0,1:0.01k --sweep -30:300k:70M --doppler-hz 1Hz")
    assert recordings.read("b.sigmf").center_hz == 867.8e6
    (packet,) = packets(mcrim("rx", "b.sigmf", "--frequency", "867.7M:868.1 MHz:200k", "--json")[1])
    assert (packet["frequency_hz"], packet["cfo_hz"]) == (868.1e6, pytest.approx(2000, abs=20))
    assert "250,000" in run("info --bandwidth 250k")[0]
    run("ber --ebn0 0 --max-symbols 100 --cfo-hz 0.1k --bandwidth 125k")


@pytest.mark.parametrize(
    "line",
    [
        "rx a.cf32 --center 867.8 --frequency 868.1",
        "rx a.cf32 --center 868.1",
        "tx - a.sigmf --frequency 868.1",
        "tnc soapy:driver=none --frequency 868.1",
    ],
)
def test_megahertz_without_their_unit_are_questioned(run, line):
    assert "did you mean 868.1M?" in run(line, 2)[1]


def test_baseband_may_be_low(run, tmp_path):
    (tmp_path / "a").write_text("one")
    run("tx a a.sigmf --center 0 --frequency 1500")
    assert "one" in run("rx a.sigmf --center 0 --frequency 1500")[0]
