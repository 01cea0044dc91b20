import shutil

import numpy as np
import pytest
from helpers import STORED, counts

from mcrim_fast import Curve, simulate


class Antipodal:
    """Its description shows nothing of how it decides."""

    bits_per_symbol = samples_per_symbol = 1

    def __init__(self, threshold):
        self._threshold = threshold

    def modulate(self, bits):
        return 1 - 2.0 * bits

    def demodulate(self, iq):
        return iq.real < self._threshold()


def test_a_checkpoint_knows_a_scheme_by_what_it_does(tmp_path):
    def run(threshold):
        return simulate(Antipodal(lambda: threshold), [6], checkpoint=tmp_path / "a.json")

    first = run(0)
    assert run(0).rows() == first.rows()
    with pytest.raises(ValueError, match=r"though also Antipodal\(\), decides differently"):
        run(0.02)


def test_a_random_scheme_still_resumes(tmp_path, rng):
    scheme = Antipodal(lambda: rng.normal(0, 0.1))
    first = simulate(scheme, [6], checkpoint=tmp_path / "a.json")
    with pytest.warns(UserWarning, match="decides at random"):
        assert simulate(scheme, [6], checkpoint=tmp_path / "a.json").rows() == first.rows()


def test_a_version_2_checkpoint_goes_on(tmp_path):
    path = shutil.copy(STORED / "checkpoint-v2.json", tmp_path)
    assert Curve.load(path).stopped_by.tolist() == ["errors", "unfinished"]
    arguments = Antipodal(lambda: np.float32(0)), [4, 12], None, 7, 200, 5_000_000
    assert counts(simulate(*arguments, checkpoint=path)) == counts(simulate(*arguments))
    with pytest.raises(ValueError, match="decides differently"):
        simulate(Antipodal(lambda: 0.5), *arguments[1:], checkpoint=path)


def test_taking_a_fingerprint_leaves_a_scheme_as_it_was():
    class Counting(Antipodal):
        symbols = 0

        def modulate(self, bits):
            self.symbols += bits.size
            return super().modulate(bits)

    scheme = Counting(lambda: 0)
    assert simulate(scheme, [30], max_symbols=1000, threads=1).symbols[0] == scheme.symbols
