import numpy as np
import pytest
from twin_helpers import on_air, residual_of, sync_errors, twin

from mcrim_fast.radio.receiver.search import Search


@pytest.mark.parametrize("sf", [5, 7, 9])
def test_a_preamble_gets_the_twins_start_and_score(rng, sf):
    """The twin scores every cell. The kernel prunes, so it may list fewer side lobes, but must have the best."""
    for _ in range(10):
        air = on_air(rng, 15 - 3 * sf, sf)
        length = air.sent.shape[1]
        chips = residual_of(air).receive_coarsely(0, 21)
        found = Search([air.framing.modem]).candidates(chips, 0, 10 * length, 2)
        windows = chips[:, : 20 * length].reshape(2, 20, length)
        window, cell, score = max(twin.search(windows, air.twin_modem), key=lambda start: start[-1])
        best = max(found, key=lambda candidate: candidate.score)
        assert best.score == pytest.approx(score, rel=1e-4)
        assert sync_errors(best.sync, twin.sync_of_cell(window, cell, air.twin_modem), air, 1) == (0, 0)


def test_noise_passes_the_threshold_as_rarely_as_it_is_meant_to(rng):
    air = on_air(rng, -100, size=255)
    chips = residual_of(air).receive_coarsely(0, 111)
    assert Search([air.framing.modem]).candidates(chips, 0, 100 * 131, 2) == []
    snrs = twin.cell_snrs(chips[:, : 110 * 131].reshape(2, 110, 131), air.twin_modem)
    assert np.mean(snrs > 3) == pytest.approx(np.exp(-3), rel=0.1)  # the thresholds assume this exponential law
