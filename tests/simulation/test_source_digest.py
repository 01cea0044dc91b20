"""Edits that show once in a million symbols, so that no short trial can tell them."""

import json
import shutil
import sys
import types

import pytest
from helpers import STORED, counts

from mcrim_fast import Curve, simulate
from mcrim_fast.simulation import source_digest

SOURCE = """
import functools
import numba
import numpy as np
import time, types, unittest.mock
import helper

GLOBAL = 1e-9
TABLE = np.array([1e-9])
CACHE = {}
LOG = []
SETTINGS = types.SimpleNamespace(edge=1.3e-9)

def outside(x, default=1e-9):
    return x + default

def closure(held):
    return lambda x: x + held

@numba.njit
def compiled(x):
    return x + 2e-9

@functools.cache
def cached():
    return 3e-9

def effect(iq, rng):
    return iq + 4e-9

class Base:
    def inherited(self):
        return 5e-9

class Bpsk(Base):
    "A docstring."
    bits_per_symbol = samples_per_symbol = 1
    _of_class = 6e-9

    def __init__(self, private, later):
        self._private = private
        self._closure = closure(8e-9)
        self._calls = 0
        self._began = time.time()
        self._room = np.zeros(1)
        self._seen = {}
        self._proxy = unittest.mock.Mock()
        self._huge = 10**5000
        self._set_up(later)

    def _set_up(self, later):
        self._later = later

    @functools.cached_property
    def _lazy(self):
        return 9e-9

    def modulate(self, bits):
        self._calls += 1
        CACHE[bits.size] = bits
        LOG.append(bits.size)
        np.add(self._room, 1, out=self._room)
        seen = self._seen
        seen[bits.size] = 1
        inherited = np.zeros(1)
        inherited[0] = 1
        return 1 - 2.0 * bits

    def demodulate(self, iq):
        edge = 1.1e-9 + GLOBAL + TABLE[0] + cached() + self.inherited() + self._of_class + self._private + self._lazy
        return self._closure(outside(helper.helped(iq.real))) < edge

    def unused(self):
        from helper import imported
        return compiled, SETTINGS

scheme = Bpsk(7e-9, 1.4e-9)
#helper
def helped(x):
    return x - 1.2e-9

def imported():
    return 1.5e-9
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    def load(source):
        own, helper_source = source.split("#helper")
        monkeypatch.setitem(sys.modules, "helper", helper := types.ModuleType("helper"))
        exec(helper_source, vars(helper))
        exec(own, names := {"__name__": "mine"})
        return lambda: simulate(names["scheme"], [0], max_symbols=100, channel=names["effect"], checkpoint=path)

    path = tmp_path / "a.json"
    return load


@pytest.mark.parametrize(
    "edit",
    [
        ("GLOBAL = 1e-9", "GLOBAL = 0.0"),
        ("[1e-9]", "[0.0]"),
        ("default=1e-9", "default=0"),
        ("edge=1.3e-9", "edge=0"),
        ("< edge", "<= edge"),
        *((f" {number}e-9", " 0") for number in (2, 3, 4, 5, 6, 9, 1.1, 1.2, 1.4, 1.5)),
        *((f"({number}e-9", "(0") for number in (7, 8)),
    ],
    ids=lambda edit: edit[0],
)
def test_an_edit_is_refused_and_the_checkpoint_is_kept(run, tmp_path, edit):
    run(SOURCE)()
    stored = (tmp_path / "a.json").read_bytes()
    assert SOURCE.count(edit[0]) == 1
    with pytest.raises(ValueError, match=r"the code of its scheme .* has changed"):
        run(SOURCE.replace(*edit))()
    assert (tmp_path / "a.json").read_bytes() == stored


def test_comments_other_code_and_its_own_state_are_no_edits(run):
    again = run(SOURCE)
    first = again()
    assert again().rows() == first.rows()
    reworded = SOURCE.replace("A docstring.", "Another.").replace("class Base", "# A note\n\nplot = 1\nclass Base")
    assert run(reworded)().rows() == first.rows()


def test_another_python_goes_by_the_trials(run, monkeypatch):
    first = run(SOURCE)()
    monkeypatch.setattr(source_digest, "_PYTHON", "another")
    with pytest.warns(UserWarning, match="another version of Python"):
        assert run(SOURCE)().rows() == first.rows()


@pytest.mark.filterwarnings("ignore:.*another version of Python")
def test_a_version_4_checkpoint_opens_and_goes_on(tmp_path):
    path = shutil.copy(STORED / "checkpoint-v4.json", tmp_path)
    stored = json.loads((STORED / "checkpoint-v4.json").read_text())
    assert Curve.load(path).configuration == stored["configuration"]
    assert (stored["version"], Curve.load(path).stopped_by.tolist()) == (4, ["errors", "unfinished"])
    exec(STORED_SOURCE, names := {"__name__": "mine"})
    arguments = names["Bpsk"](), [4, 12], None, 7, 200, 5_000_000
    assert counts(simulate(*arguments, checkpoint=path)) == counts(simulate(*arguments))


STORED_SOURCE = """
EDGE = 0.0

class Bpsk:
    bits_per_symbol = samples_per_symbol = 1

    def modulate(self, bits):
        return 1 - 2.0 * bits

    def demodulate(self, iq):
        return iq.real < EDGE
"""
