import re
from pathlib import Path

import numpy as np
import pytest

from mcrim_fast.kernels import thresholds

SOURCE = Path(thresholds.__file__)


@pytest.mark.parametrize(("terms", "false_alarm"), [(1, 2.5e-3), (2, 7e-3), (8, 1e-3)])
def test_noise_passes_a_limit_about_as_often_as_asked(rng, terms, false_alarm):
    """The limit is rounded to a whole number, so the asked rate lies between those half a unit to each side."""
    sums = rng.exponential(size=(1_000_000, terms)).sum(axis=1)
    limit = thresholds.noise_limit(terms, false_alarm)
    assert np.mean(sums > limit + 0.5) < false_alarm < np.mean(sums > limit - 0.5)


def test_a_derived_value_is_what_its_comment_says():
    shown = re.findall(r"(?m)^(\w+) = .*  # (\d+)$", SOURCE.read_text("utf-8"))
    assert len(shown) >= SOURCE.read_text("utf-8").count("= noise_limit(") > 0
    assert [(name, str(getattr(thresholds, name))) for name, _ in shown] == shown


def test_every_threshold_is_used():
    package = "".join(path.read_text("utf-8") for path in SOURCE.parent.parent.rglob("*.py"))
    own = SOURCE.read_text("utf-8")
    for name in re.findall(r"(?m)^([A-Z]\w+) =", own):
        assert re.search(rf"thresholds\.{name}\b", package) or re.search(rf"= .*\b{name}\b", own), name
