import pytest
from helpers import printed_json

from mcrim_fast import Curve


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
        ("--scheme ics-lora", "ICSLoRa(sf=6)"),
        ("--scheme ssk-lora", "SSKLoRa(sf=6)"),
        ("--scheme dcrk-lora --rates 8", "DCRKLoRa(sf=6, rates=8)"),
        ("--scheme psk-lora", "PSKLoRa(sf=6, phases=4)"),
        ("--scheme psk-lora --phases 8", "PSKLoRa(sf=6, phases=8)"),
        ("--scheme lora --phases 4 --method direct", "LoRa(sf=6)"),
        ("--scheme do-lora --theory", "DOLoRa(sf=6)"),
        ("--scheme iq-lora", "IQLoRa(sf=6)"),
        ("--scheme tdm-lora", "TDMLoRa(sf=6)"),
        ("--scheme layered-css --layers 3", "LayeredCSS(sf=6, layers=3)"),
        ("--scheme fliplora-model --users 3", "FlipLoRaModel(sf=6, users=3)"),
        ("--scheme orthora-model --users 3 --streams 2", "OrthoRaModel(sf=6, users=3, streams=2"),
    ],
)
def test_ber_schemes(mcrim, options, scheme):
    shown = printed_json(mcrim("ber", "--sf", 6, "--snr", -9, "--max-symbols", 1000, "--json", *options.split()))
    assert shown["configuration"]["scheme"].startswith(scheme)
    assert shown["rows"][0]["snr_db"] == -9
    assert 0.01 < shown["rows"][0]["ber"] < 0.5
