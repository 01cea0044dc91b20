import numpy as np
import pytest
from helpers import callable_from_python, gaussian
from twin_helpers import complex_of

from mcrim_fast import reference
from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.jit.options import allocating
from mcrim_fast.jit.simd import SHORT_LANES
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import levelling, probes
from mcrim_fast.radio.receiver.search_tables import preamble_tables
from mcrim_fast.reference import search as twin

NUMBERS = np.array([0, 2, 4, 6, 12])  # on all four grids, with a gap, and an odd count
SHAPES = [(5, None), (7, None), (7, 179), (9, None), (12, None)]


@callable_from_python
@allocating
def levels_of(chips, numbers, tables):
    """The last user's level at each place of the transform, in each lane."""
    work = probes.new_buffers(tables.probes)
    probes.find_peaks(chips, numbers, tables.probes, work)
    return work.levels


@callable_from_python
@allocating
def first_peaks_of(chips, numbers, tables):
    work = probes.new_buffers(tables.probes)
    probes.find_peaks(chips, numbers, tables.probes, work)
    return work.peaks.half_bins[0][: work.peaks.counts[0]]


def levelled(samples):
    return levelling.levelled(samples.astype(np.complex64), pulse(1).coarse_taps, 0, 1, samples.size)


def assert_levels_are_the_twins(modem, samples):
    """A level is the sum of two rounded squares, and the threshold that gives us its unit is rounded too."""
    tables = preamble_tables(modem.length, range(modem.first_rate, modem.first_rate + 1))
    size = tables.probes.half_bins.shape[1]
    chips = levelled(samples)
    levels = levels_of(chips, NUMBERS, tables).reshape(size, SHORT_LANES)[:, : NUMBERS.size].T
    min_snr = np.log(size / (thresholds.PEAKS_PER_USER + thresholds.SPARE_PEAKS))
    by_place = np.argsort(np.argsort(tables.probes.half_bins[0]))
    slow = []
    for number, (is_late, is_odd) in zip(NUMBERS, [(0, 0), (1, 1), (0, 1), (1, 0), (0, 1)], strict=True):
        probe = complex_of(chips)[is_late, number * modem.length :][: min(7 * size // 4, 2 * modem.length)]
        slow.append(twin.probe_snrs(probe, modem, 2 * size)[is_odd::2][by_place])
    expected = np.array(slow) * (tables.probes.min_level + 0.5) / min_snr
    assert np.abs(levels - expected).max() < 2 + expected.max() * (0.005 + 0.5 / tables.probes.min_level)


@pytest.mark.parametrize(("sf", "length"), SHAPES)
def test_the_levels_of_noise_are_the_twins(rng, sf, length):
    modem = reference.Modem(sf, first_rate=5, length=length)
    assert_levels_are_the_twins(modem, gaussian(rng, 15 * modem.length))


@pytest.mark.parametrize(("sf", "length"), SHAPES)
@pytest.mark.parametrize("kind", ["preamble", "impulses", "DC"])
def test_the_worst_chips_overflow_nothing(sf, length, kind):
    modem = reference.Modem(sf, first_rate=5, length=length)
    samples = np.tile(modem.chirp(5, 0), 15)
    if kind == "impulses":
        samples *= np.arange(samples.size) % levelling.SPAN_CHIPS == 0
    assert_levels_are_the_twins(modem, np.full(samples.size, 1 + 1j) if kind == "DC" else samples)


def test_a_full_list_keeps_the_strongest_peaks(rng):
    modem = reference.Modem(9)
    tables = preamble_tables(modem.length, range(1, 2))
    bins = rng.permutation(np.arange(0, 512, 32))[: 2 * tables.probes.max_peaks]
    amplitudes = np.where(np.arange(bins.size) < tables.probes.max_peaks, 1.5, 1)
    tones = amplitudes @ np.exp(2j * np.pi * np.outer(bins, np.arange(3 * modem.length)) / 512)
    found = first_peaks_of(levelled(np.tile(modem.chirp(1, 0), 3) * tones), NUMBERS[:1], tables)
    assert sorted(found) == sorted(np.rint(bins[: tables.probes.max_peaks] * 2 * modem.length / 512))


@pytest.mark.parametrize("scale", [1e-15, 1, 1e11])
def test_levelled_chips_are_the_twins(rng, scale):
    samples = scale * gaussian(rng, 40 * levelling.SPAN_CHIPS) * np.repeat([1, 0, 5, 0.2], 10 * levelling.SPAN_CHIPS)
    assert np.abs(complex_of(levelled(samples))[0] - twin.levelled(samples)).max() < 1 / levelling.RMS
