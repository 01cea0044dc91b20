"""The rows of the table in docs/reception.md, with fewer frames."""

import pytest
from conditions import CONDITIONS, delivered
from scipy import stats

LOWER = {
    "one path": 0.75,
    "paths, 5 Hz": 0.93,
    "hills": 0.96,
    "city": 0.93,
    "LoRa": 0.95,
}  # all others must deliver 98%
ROWS = [pytest.param(name, marks=pytest.mark.slow if row.sf > 7 else ()) for name, row in CONDITIONS.items()]


@pytest.mark.parametrize("code", ["rs", pytest.param("ldpc", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ROWS)
def test_frames_arrive(rng, name, code):
    condition, share = CONDITIONS[name], next((share for word, share in LOWER.items() if word in name), 0.98)
    count = 2 if condition.size > 32 else 8 if condition.sf == 12 else 96 if condition.users > 1 else 40
    assert delivered(rng, condition, count, code) * count >= stats.binom.ppf(1e-3, count, share)
