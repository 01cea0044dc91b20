"""The kernels for sweeps against their twins."""

import numpy as np
import pytest
from airwaves import noise

from mcrim_fast.channel.interferers import LoRaTraffic, SweptCarrier
from mcrim_fast.dsp.filter_bank import FilterBank
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.bursts import raise_to_tone_powers, steady_samples
from mcrim_fast.kernels.frontend.piece_subtraction import blank_gaps, subtract_pieces
from mcrim_fast.kernels.frontend.pieces import conjugate_chirps
from mcrim_fast.radio.receiver.excision.bursts import find_bursts
from mcrim_fast.radio.receiver.excision.dechirped import Channel, Dechirped, window_starts
from mcrim_fast.radio.receiver.excision.slopes import SlopeSearch
from mcrim_fast.radio.receiver.excision.subtraction import filter_responses
from mcrim_fast.reference import excision as twin

RATE, BLOCK_CHIPS = 1e6, 5120
FOURIER = Fourier(may_use_fftw=True)
CHANNEL = Channel(2, FOURIER)
SWEEPS = {  # and their slopes, in cycles a sample²
    "LoRa 7": (LoRaTraffic(RATE, 20, 3e3, 7), 2**-9),
    "LoRa 11": (LoRaTraffic(RATE, 20, -2e4, 11), 2**-13),
    "LoRa 9 of 500 kHz": (LoRaTraffic(RATE, 20, 3e3, 9, 500e3), 2**-7),
    "fast, falling": (SweptCarrier(RATE, 20, 1e4, 7e5, -1.3e9), -1.3e9 / 250e3**2),
}


@pytest.fixture(params=SWEEPS)
def sweep(request, rng):
    """One block of the channel, as the filter bank gives it, and the slope."""
    sender, slope = SWEEPS[request.param]
    iq = sender(noise(rng, 8 * BLOCK_CHIPS, RATE)[None], rng)[0]
    bank = FilterBank(RATE, [0], 250e3, iq.size, FOURIER)
    bank.room()[:] = iq
    return bank.take(iq.size, last=True)()[0], slope


def test_scores_of_slopes(sweep):
    block, slope = sweep
    search = SlopeSearch(BLOCK_CHIPS, 2, FOURIER)
    expected = twin.slope_scores(block, search.probe_starts[0], search.grid.ravel())
    np.testing.assert_allclose(search.scores(block).ravel(), expected, rtol=1e-3)
    assert search.find(block)[0] == pytest.approx(slope, rel=0.1)


def test_burst(sweep):
    """It starts from a slope that is 1% off."""
    block, slope = sweep
    window = CHANNEL.window_for(slope)
    burst = next(find_bursts(Dechirped(block, 1.01 * slope, window, CHANNEL), window_starts(block.size, window)))
    expected = twin.measure_burst([block[start:][: 2 * window] for start in burst.starts], 1.01 * slope)
    assert burst.slope == pytest.approx(expected.slope, rel=1e-5)
    assert burst[1 : len(expected)] == pytest.approx(expected[1:], rel=1e-3)


def test_tone_powers(sweep):
    block, slope = sweep
    spectra = FOURIER.spectra(block, np.array([700, 701]), conjugate_chirps(4 * slope, 128)[:1], 2, 2)
    power = raise_to_tone_powers(spectra.reshape(1, -1).view(np.float32), np.zeros(1))
    assert power == pytest.approx(twin.tone_power(block[700:956], slope), rel=1e-4)


def test_subtraction(sweep):
    block, slope = sweep
    window = CHANNEL.window_for(slope)
    dechirped = Dechirped(block, slope, window, CHANNEL)
    limits = 25.0, 400.0, 0.0  # for a sweep of power 100
    tables = dechirped.conjugates, filter_responses(slope), CHANNEL.flat_cycles
    errors = []
    for start in window_starts(block.size, window, 12)[:, None]:
        left = block.copy()
        peak = dechirped.peaks(start, mirrored_too=False)
        if subtract_pieces(left, start, slope, peak, *tables, limits, np.empty(0), np.empty(0, np.uint8))[0]:
            region = slice(start[0], start[0] + 2 * window)
            expected = twin.piece_wave(block[region], slope)
            errors.append(np.linalg.norm((block - left)[region] - expected) / np.linalg.norm(expected))
    assert len(errors) >= 4
    assert 20 * np.log10(max(errors)) < -50


def test_only_short_gaps_between_pieces_are_blanked():
    short = thresholds.MAX_GAP_SAMPLES
    runs = [2, 3, short, 3, short + 1, 3, 2]
    samples = np.repeat(np.array([1, 2, 1, 2, 1, 2, 1], np.complex64), runs)
    blank_gaps(samples, np.ones_like(samples))
    np.testing.assert_array_equal(samples, np.repeat([1, 2, 0, 2, 1, 2, 1], runs))


def test_a_steady_run_may_miss_a_window_but_not_many():
    hits = np.r_[0:5, 20:30, 31:40, 60:70]
    assert steady_samples(100 * np.arange(80), hits) == 1900
