import numpy as np
import pytest
from helpers import gaussian
from twin_helpers import complex_of, on_air, residual_of, sync_errors, twin

from mcrim_fast.radio.receiver.search import Search
from mcrim_fast.reference import search as twin_search

EVERYWHERE = np.array([[-np.inf, np.inf]])


def windows_of(chips, count, length):
    return complex_of(chips)[:, : count * length].reshape(2, count, length)


@pytest.mark.parametrize("sf", [5, 7, 9])
def test_a_preamble_gets_the_twins_start_and_score(rng, sf):
    """The twin scores every cell. The kernel prunes, so it may list fewer side lobes, but must have the best."""
    for _ in range(10):
        air = on_air(rng, 15 - 3 * sf, sf)
        length = air.sent.shape[1]
        chips = residual_of(air).receive_coarsely(0, 21)
        found = Search([air.framing.modem]).candidates(chips, 0, 10 * length, EVERYWHERE, 2)
        starts = twin_search.find_starts(windows_of(chips, 20, length), air.twin_modem)
        window, cell, score = max(starts, key=lambda start: start[-1])
        best = max(found, key=lambda candidate: candidate.score)
        assert best.score == pytest.approx(score, rel=1e-4)
        assert sync_errors(best.sync, twin.sync_of_cell(window, cell, air.twin_modem), air, 1) == (0, 0)


def test_noise_passes_the_threshold_as_rarely_as_it_is_meant_to(rng):
    air = on_air(rng, -100, size=255)
    chips = residual_of(air).receive_coarsely(0, 111)
    assert Search([air.framing.modem]).candidates(chips, 0, 100 * 131, EVERYWHERE, 2) == []
    snrs = twin_search.cell_snrs(windows_of(chips, 110, 131), air.twin_modem)
    assert np.mean(snrs > 3) == pytest.approx(np.exp(-3), rel=0.1)  # the thresholds assume this exponential law


@pytest.mark.parametrize(("symbol", "is_found"), [(-9, False), (0.1, True), (6, True), (12.9, True), (22, False)])
def test_only_lead_ins_that_touch_a_stretch_are_sought(rng, symbol, is_found):
    air = on_air(rng, 0)
    before = np.sqrt(2) * gaussian(rng, 20 * 262).astype(np.complex64)
    chips = residual_of(air._replace(stream=np.r_[before, air.stream])).receive_coarsely(100, 51)
    start = before.size + air.sync.start_samples
    stretches = np.array([[0, 300], [start + 262 * symbol] * 2])
    found = Search([air.framing.modem]).candidates(chips, 100, 100 + 40 * 131, stretches, 2)
    assert any(abs(candidate.sync.start_samples - start) < 2 * 262 for candidate in found) == is_found
