"""The 16-bit engine on the inputs that are worst for it: its error keeps the bound, and no answer changes."""

import math

import numba
import numpy as np
import pytest
from helpers import SPECTRUM_TOLERANCE, gaussian, random_bits

from mcrim_fast import Modem, channel
from mcrim_fast.baselines import LoRa
from mcrim_fast.jit.simd import FIXED_POINT, SHORT_LANES
from mcrim_fast.kernels.demod import coarse_pass
from mcrim_fast.kernels.demod.dechirp_fixed import dechirp_fixed
from mcrim_fast.modem import core_of, fixed_point

pytestmark = pytest.mark.skipif(not FIXED_POINT, reason="this CPU has no 16-bit engine")
SCHEMES = [
    *(Modem(sf, 4, 4, detector="peak") for sf in range(5, 14)),
    Modem(7, 9, 8, first_rate=61, detector="peak"),
    Modem(10, 3, 2, first_rate=515, truncate=True, detector="peak"),
    Modem(7, 2, 3, length=251, detector="peak"),
    LoRa(6),
    LoRa(11),
]
each_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: str([*scheme.parameters.values()]))


def exact_spectra(scheme, rows):
    """By float64 NumPy, for each index."""
    chirps, shifts, _ = core_of(scheme).chirp_set
    period = chirps.shape[1]
    lags = np.fft.ifft(np.fft.fft(rows.astype(complex), period).conj()[:, None] * np.fft.fft(chirps)).conj()
    turned = np.take_along_axis(lags, shifts[None], 2) * np.take_along_axis(chirps, shifts, 1)
    return turned.reshape(len(rows), -1) / math.sqrt(period)


def tones(scheme, rng, gains):
    """SHORT_LANES symbols of random tones with these gains, and random phases."""
    table, size = core_of(scheme).tones, scheme.samples_per_symbol
    starts = rng.choice(table.starts, (SHORT_LANES, len(gains)))
    waves = table.chirps[starts[..., None] + np.arange(size)].astype(complex)
    return np.einsum("stn,st->sn", waves, gains * np.exp(2j * np.pi * rng.random(starts.shape))) / math.sqrt(size)


def worst_inputs(scheme, rng):
    size = scheme.samples_per_symbol
    faint = tones(scheme, rng, [1]) * np.geomspace(1e-4, 3e-2, SHORT_LANES)[:, None]  # about one step a sample
    impulses = np.eye(size)[rng.integers(size, size=SHORT_LANES)]
    lines = np.exp(2j * np.pi * rng.integers(64, size=(SHORT_LANES, 1)) / 64 * np.arange(size)) / math.sqrt(size)
    noise = gaussian(rng, SHORT_LANES, size)
    # Noise whose strongest bins are levelled to within 1e-4.
    ties = tones(scheme, rng, np.ones(12))
    for _ in range(12):
        ties = levelled(scheme, ties, 1 + 1e-4 * np.arange(12))
    return {
        "noise": noise,
        "near ties": ties,
        "one tone": tones(scheme, rng, [1]),
        "70 dB apart": tones(scheme, rng, [1, 10**-3.5, 10**-3.5, 10**-3.5]),
        "impulse": impulses,
        "impulses and a faint tone": impulses + 0.7j * np.roll(impulses, 5, axis=1) + faint,
        "DC": np.ones((SHORT_LANES, size)) * np.exp(2j * np.pi * rng.random((SHORT_LANES, 1))),
        "a line and a faint tone": lines + faint,
        "all levels": noise * np.geomspace(1e-9, 1e9, SHORT_LANES)[:, None],
    }


def levelled(scheme, rows, heights):
    table, spectra = core_of(scheme).tones, exact_spectra(scheme, rows)
    bins = np.sort(np.argsort(-np.abs(spectra))[:, : len(heights)])
    y, waves = (
        np.take_along_axis(spectra, bins, 1),
        table.chirps[table.starts[bins][..., None] + np.arange(rows.shape[1])],
    )
    steps = (heights * y / np.abs(y) - y) * waves[..., 0].conj()
    return rows + 0.7 * np.einsum("stn,st->sn", waves, steps) / math.sqrt(rows.shape[1])


@numba.njit
def levels_of(batch, tables, grid, coarse):
    work = coarse_pass.new_buffers(tables, grid, 4)
    coarse_pass.measure_levels(batch, batch, tables, grid, coarse, work)
    return work.levels, work.scales


@each_scheme
def test_the_error_keeps_its_bound(scheme, rng):
    tables, grid, coarse = core_of(scheme).dechirper.coarse_tables
    deviation = coarse.margin / fixed_point.DEVIATIONS / math.sqrt(2)
    for name, rows in worst_inputs(scheme, rng).items():
        rows = rows.astype(np.complex64)
        levels, scales = levels_of(rows, tables, grid, coarse)
        levels = levels.reshape(-1, SHORT_LANES)[tables.slots].T.astype(float)
        true = np.abs(exact_spectra(scheme, rows)) * (scales * coarse.gain)[:, None]
        low, high = (np.sqrt(np.maximum(levels + side, 0) * coarse_pass.ONE) for side in (-1, 1))
        # Under 1e6 bins: 6.5 deviations are passed with probability 1e-3.
        assert np.maximum(low - true, true - high).max() < 6.5 * deviation, name
        if name == "noise" and scheme.sf < 9:  # where levels are fine enough to show it, the bound is not idle
            errors = (np.sqrt(levels * coarse_pass.ONE) - true)[true > 3000]
            assert 0.6 * deviation < errors.std() < 1.3 * deviation


@each_scheme
def test_no_bin_reaches_the_one_product_on_which_cpus_differ(scheme):
    """That is the square of -2¹⁵. By Cauchy-Schwarz, no Y exceeds the symbol's norm."""
    coarse = core_of(scheme).dechirper.coarse_tables[2]
    assert coarse.norm * coarse.gain + coarse.margin < coarse_pass.ONE - 1


@each_scheme
def test_the_bins_are_those_of_float64(scheme, rng):
    rows = np.concatenate([*worst_inputs(scheme, rng).values(), np.zeros((3, scheme.samples_per_symbol))])
    rows = rng.permutation(rows).astype(np.complex64)
    exact, dechirper = exact_spectra(scheme, rows), core_of(scheme).dechirper
    heights = np.abs(exact)
    slack, ranked = SPECTRUM_TOLERANCE * heights.max(axis=1, keepdims=True), -np.sort(-heights)
    assert dechirper.uses_coarse_pass(len(rows), 28)
    chosen = -np.sort(-np.take_along_axis(heights, scheme.detect(rows), 1))
    assert (np.abs(chosen - ranked[:, : scheme.tones]) <= slack).all()
    bins, y, rescaled = dechirper.shortlist(rows, 28)
    assert (np.abs(np.take_along_axis(heights, bins, 1) - ranked[:, :28]) <= slack).all()
    assert np.delete(np.abs(y - np.take_along_axis(exact, bins, 1)) <= slack, rescaled, axis=0).all()


@pytest.mark.parametrize("sf", [6, 9, 12])
def test_16_bits_leave_little_noise_to_the_float32_engine(rng, sf):
    dechirper, rows = core_of(Modem(sf)).dechirper, gaussian(rng, 200, Modem(sf).length)
    results = np.empty((200, 4), np.int64), np.empty((200, 0), np.complex64)
    assert dechirper.run_in_16_bits(dechirp_fixed, rows, 4, *results).size <= 4


@pytest.mark.parametrize("ebn0_db", [0, 3, 6])
@pytest.mark.parametrize("shape", [(5, 1, 1), (7, 4, 2), (7, 4, 4), (6, 3, 8), (9, 2, 3)], ids=str)
def test_glrt_decides_as_in_float32(rng, shape, ebn0_db):
    modem = Modem(*shape)
    iq = channel.apply(modem, modem.modulate(random_bits(rng, modem, 3000)), ebn0_db, seed=rng)
    # A tie within float32's rounding may go either way, in about one symbol of 1e5.
    assert (modem.detect(iq) != Modem(*shape, engine="fftw").detect(iq)).any(axis=1).sum() <= 1
