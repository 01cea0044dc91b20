"""A checkpoint that another program holds open."""

import contextlib
import os

import pytest
from helpers import counts

from mcrim_fast import Curve, Modem, simulate
from mcrim_fast.simulation import sweep

SWEEP = {"scheme": Modem(), "ebn0_db": [0, 1, 2], "max_symbols": 100, "threads": 1}


@pytest.fixture(autouse=True)
def _without_waits(monkeypatch):
    monkeypatch.setattr(sweep, "_REPORT_S", -1)
    monkeypatch.setattr("mcrim_fast.support.files._LOCK_PATIENCE_S", 0)
    monkeypatch.setattr("mcrim_fast.simulation.checkpoint._PAUSE_S", 0)


def test_the_sweep_goes_on_and_the_checkpoint_catches_up(tmp_path, held_open):
    path = tmp_path / "curve.json"
    with contextlib.ExitStack() as viewer:

        def view_for_a_while(curve):
            viewer.close()
            if len(curve) < 3:
                viewer.enter_context(held_open(path))

        curve = simulate(**SWEEP, checkpoint=path, progress=view_for_a_while)
    assert counts(Curve.load(path)) == counts(curve)
    assert (len(curve), os.listdir(tmp_path)) == (3, ["curve.json"])


def test_one_held_to_the_end_has_the_counts_beside_it(tmp_path, held_open):
    path = tmp_path / "curve.json"
    with contextlib.ExitStack() as viewer:

        def view(_):
            viewer.close()
            viewer.enter_context(held_open(path))

        with pytest.warns(UserWarning, match="another program has it open") as warned:
            curve = simulate(**SWEEP, checkpoint=path, progress=view)
    (spare,) = tmp_path.glob("curve-*.json")
    assert [spare.name in str(warning.message) for warning in warned] == [True]
    assert counts(Curve.load(spare)) == counts(curve)
    assert (len(Curve.load(path)), len(curve)) == (1, 3)
