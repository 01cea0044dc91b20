"""What `tx` writes, `rx` reads with the same options, whatever the name."""

from pathlib import Path

import pytest
from command_helpers import packets

from mcrim_fast import recordings


@pytest.fixture(autouse=True)
def _message():
    Path("m").write_bytes(b"by any name")


@pytest.mark.parametrize(
    ("name", "options", "only_for_tx"),
    [
        ("lora_868MHz_125k.cf32", "", ""),
        ("lora_868MHz_125k.cs16", "--offset-hz 200e3", ""),
        ("test_433M_50k.cs8", "--sf 9", ""),
        ("g001_250k.cu8", "", "--pad 9"),
        ("up_2Msps.cf32", "--sf 12 --bandwidth 250e3", ""),
        ("gqrx_20260102_030405_868100000_1800000_fc.raw", "", ""),
    ],
)
def test_a_name_that_seems_to_give_another_rate(run, name, options, only_for_tx):
    run(f"tx m {name} {options} {only_for_tx}")
    err = run(f"rx {name} {options} --output copy")[1]
    assert Path("copy").read_bytes() == b"by any name"
    assert "assuming 1000000 samples a second, at which frames decode" in err
    assert "give --sample-rate" in err


def test_a_name_that_is_right_is_believed(run):
    run("tx m lora_868MHz_125k.cf32 --sample-rate 125e3")
    out, err = run("rx lora_868MHz_125k.cf32 --json")
    assert [packet["crc_ok"] for packet in packets(out)] == [True]
    assert "assuming 125000 samples a second and a centre of 868 MHz, from its name; to change that, give" in err


def test_an_option_is_not_second_guessed(run):
    run("tx m lora_868MHz_125k.cf32")
    assert "0 packets" in run("rx lora_868MHz_125k.cf32 --sample-rate 125e3")[1]


def test_a_rate_from_a_name_that_no_receiver_takes_is_said_to_be_assumed(run):
    Path("a_868M_50k.cf32").touch()
    assumed, error = run("rx a_868M_50k.cf32", 2)[1].splitlines()
    assert ("from its name" in assumed, "got 50000" in error) == (True, True)


def test_channel_finds_the_rate_too(run):
    run("tx m lora_868MHz_125k.cf32 --sf 8")
    run("channel lora_868MHz_125k.cf32 heard.wav --snr 0")
    assert recordings.read("heard.wav").sample_rate == 1e6


def test_channel_keeps_a_true_rate_whose_frames_have_another_bandwidth(run):
    run("tx m wide_2Msps.cf32 --sample-rate 2e6 --bandwidth 250e3")
    run("channel wide_2Msps.cf32 heard.wav")
    assert recordings.read("heard.wav").sample_rate == 2e6
