import json

import pytest

from mcrim_fast import Curve


def result(outcome):
    status, out, _ = outcome
    assert status == 0
    return json.loads(out)


@pytest.mark.parametrize("size", [0, 1, 100_001])
def test_loopback_sends_a_file(mcrim, tmp_path, rng, size):
    (tmp_path / "file").write_bytes(rng.bytes(size))
    sent = result(mcrim("loopback", tmp_path / "file", "--tones", 4, "--ebn0", 20, "--json"))
    assert (sent["bytes"], sent["symbols"], sent["bit_errors"]) == (size, -(-8 * size // 31), 0)


def test_loopback_follows_channel_and_seed(mcrim):
    runs = [("--seed", 1), ("--seed", 1), ("--seed", 2), ("--seed", 1, "--fading", 1)]
    first, again, other, faded = (result(mcrim("loopback", "--ebn0", 2, "--json", *run))["bit_errors"] for run in runs)
    assert 0 < first == again != other
    assert faded > first


def test_loopback_decodes_a_collision(mcrim):
    joint, direct = (
        result(mcrim("loopback", "--users", 8, "--method", method, "--json")) for method in ("joint", "direct")
    )
    assert joint["bit_errors_by_user"] == [0] * 8
    assert min(direct["bit_errors_by_user"]) > 100


def test_ber_prints_saves_and_plots(mcrim, tmp_path):
    outputs = "--output", tmp_path / "a.csv", "--output", tmp_path / "a.json", "--plot", tmp_path / "a.png"
    status, out, _ = mcrim("ber", "--ebn0", "-1:0:0.5,20", "--max-symbols", 1000, "--theory", *outputs)
    lines = [line.split() for line in out.splitlines()]
    assert (status, [line[0] for line in lines]) == (0, ["Eb/N0", "-1", "-0.5", "0", "20"])
    assert (lines[-1][1], lines[-1][-1]) == ("<3.7e-03", "symbols")
    assert len(Curve.load(tmp_path / "a.json")) == (tmp_path / "a.csv").read_text().count("\n") - 1 == 4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ("--users 2 --method direct", "Gateway(Modem(sf=6"),
        ("--scheme lora --theory", "LoRa(sf=6)"),
        ("--scheme zadoff-chu --first-rate 3", "ZadoffChu(sf=6, rate=3)"),
        ("--scheme fscss-im --tones 3 --theory", "FSCSSIM(sf=6, tones=3)"),
        ("--scheme gcss --groups 4", "GCSS(sf=6, groups=4)"),
        ("--scheme orthora-model --users 3 --streams 2", "OrthoRaModel(sf=6, users=3, streams=2"),
    ],
)
def test_ber_schemes(mcrim, options, scheme):
    shown = result(mcrim("ber", "--sf", 6, "--snr", -9, "--max-symbols", 1000, "--json", *options.split()))
    assert shown["configuration"]["scheme"].startswith(scheme)
    assert shown["rows"][0]["snr_db"] == -9
    assert 0.01 < shown["rows"][0]["ber"] < 0.5


def test_info(mcrim):
    shown = result(mcrim("info", "--json"))
    assert (shown["bits_per_symbol"], shown["max_users"], round(shown["bit_rate"])) == (16, 32, 15267)
    assert "warning" not in mcrim("info")[2]
    assert '"peak" fails on 1' in mcrim("info", "--sf", 6, "--tones", 8)[2]


@pytest.mark.parametrize("arguments", [(), ("--help",), ("loopback", "-h"), ("--version",)])
def test_help(mcrim, arguments):
    status, out, err = mcrim(*arguments)
    assert (status, err) == (0, "")
    assert out.startswith(("Usage: mcrim", "0."))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("loopback", "no\x1b[2J\nfile"), r"no\x1b[2J\nfile: No such file"),
        (("loopback", "."), "Is a directory"),
        (("loopback", "--ebn0", "nan"), "got nan"),
        (("loopback", "--fading", "0.1"), "m must be from 0.5"),
        (("loopback", "--sf", "x"), "--sf"),
        (("info", "--length", "132"), "must be a prime"),
        (("info", "--bandwidth", "0"), "bandwidth must be"),
        (("ber", "--ebn0", "5:0"), "START:STOP:STEP"),
        (("ber", "--ebn0", "0:1:1e-9"), "1 to 1000 points"),
        (("ber", "--ebn0", "0", "--snr", "0"), "either"),
        (("ber", "--scheme", "lora", "--tones", "2"), "--tones does not apply to --scheme lora"),
        (("ber", "--users", "2", "--theory"), "no formula"),
        (("ber", "--output", "no/such/folder.json"), "folder does not exist"),
        (("ber", "--plot", "curve.txt"), "file ending"),
        (("nothing",), "No such command"),
    ],
)
def test_bad_usage_is_one_line(mcrim, arguments, cause):
    status, out, err = mcrim(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
