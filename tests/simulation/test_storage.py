"""Stored curves, resumption and Dask."""

import csv
import json
import signal
import subprocess
import time

import pytest
from helpers import counts
from signalling import Command

from mcrim_fast import Curve, Modem, Nakagami, simulate
from mcrim_fast.simulation import storage

SWEEP = {"scheme": Modem(), "ebn0_db": [3, 22], "fading": Nakagami(3), "max_symbols": 1_500_000}
COMMAND = ["ber", "--ebn0", "3,22", "--fading", "3", "--max-symbols", "1.5e6"]


@pytest.fixture(scope="module")
def whole():
    return simulate(**SWEEP)


def test_save_load_and_plot(whole, tmp_path):
    whole.save(tmp_path / "curve.json")
    assert Curve.load(tmp_path / "curve.json").rows() == whole.rows()
    rewritten = json.dumps(json.loads((tmp_path / "curve.json").read_text()), sort_keys=True, indent="\t")
    (tmp_path / "curve.json").write_text(rewritten, encoding="utf-16", newline="\r\n")
    assert Curve.load(tmp_path / "curve.json").rows() == whole.rows()
    whole.save(tmp_path / "curve.CSV")
    table = list(csv.DictReader((tmp_path / "curve.CSV").read_text().splitlines()))
    assert [(float(row["ber_high"]), row["version"]) for row in table] == [(high, "1") for high in whole.ber_high]
    assert simulate(Modem(), [0, 30], max_symbols=100).plot().lines[0].get_xdata().tolist() == [0]


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
@pytest.mark.slow
def test_a_stopped_command_goes_on(whole, mcrim, tmp_path, stop):
    path = tmp_path / "checkpoint.json"
    command = [*COMMAND, "--checkpoint", path]
    first = [*command, "--threads", "1", "--output", tmp_path / "out.json"]
    with Command(first, stdout=subprocess.PIPE) as run:
        while run.poll() is None and not (path.exists() and len(Curve.load(path)) == 2):
            time.sleep(0.01)
        if stop == "ctrl-c":
            run.send_signal(signal.SIGINT)
        else:
            run.kill()
        printed = run.stdout.read()
    partial = Curve.load(path)
    assert partial.stopped_by.tolist() == ["errors", "unfinished"]
    if stop == "ctrl-c":
        assert (run.returncode, printed.split()[-1]) == (130, b"unfinished")
        assert Curve.load(tmp_path / "out.json").rows() == partial.rows()
    assert mcrim(*command)[0] == 0
    assert counts(Curve.load(path)) == counts(whole)
    assert Curve.load(path).seconds[0] == partial.seconds[0]


@pytest.mark.parametrize(
    ("damage", "change", "message"),
    [
        (lambda text: text, {"seed": 1}, "another configuration: seed is 0, not 1"),
        (lambda text: text, {"scheme": Modem(detector="peak")}, "another configuration: scheme"),
        (lambda text: text[:-40], {}, "not whole JSON"),
        (lambda text: "", {}, "not whole JSON"),
        (lambda text: "[" * 10**5, {}, "damaged"),
        (lambda text: "{}", {}, "is no curve"),
        (lambda text: text.replace('"errors": ', '"errors": 1'), {}, "checksum"),
        (lambda text: text.replace('"version": 4', '"version": 5'), {}, "version 5"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_kept(whole, tmp_path, damage, change, message):
    path = tmp_path / "checkpoint.json"
    whole.save(path)
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        simulate(**SWEEP | change, checkpoint=path)
    assert path.read_text() == text


def test_text_from_a_file_stays_data(whole, tmp_path):
    whole.save(path := tmp_path / "curve.json")
    setup, points = storage.read(path)
    Curve(setup._replace(scheme="\x1b[2J$\\oops$"), points).save(path)
    curve = Curve.load(path)
    assert repr(curve) == "<Curve of \\x1b[2J$\\oops$, 2 points>"
    with pytest.raises(ValueError, match=r"scheme is \\x1b"):
        simulate(**SWEEP, checkpoint=path)
    axes = curve.plot(label=curve.configuration["scheme"])
    axes.figure.savefig(tmp_path / "curve.png")
    assert axes.get_legend().get_texts()[0].get_text() == "\\x1b[2J$\\oops$"


@pytest.mark.parametrize(
    "reading", [{"parse_int": float}, {"parse_float": lambda text: int(x) if (x := float(text)).is_integer() else x}]
)
@pytest.mark.slow
def test_a_checkpoint_whose_numbers_were_respelt_goes_on(tmp_path, reading):
    def interrupt(_):
        raise KeyboardInterrupt

    path = tmp_path / "checkpoint.json"
    with pytest.raises(KeyboardInterrupt):
        simulate(**SWEEP, checkpoint=path, progress=interrupt, threads=1)
    before = Curve.load(path).rows()
    path.write_text(json.dumps(json.loads(path.read_text(), **reading)))
    assert repr(Curve.load(path).rows()) == repr(before)
    assert simulate(**SWEEP, checkpoint=path).stopped_by.tolist() == ["errors", "symbols"]
