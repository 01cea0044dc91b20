"""The excision of sweeps in plain NumPy, as docs/receiver.md describes it: each measurement, and the subtraction.

It takes one channel at two samples a chip. Frequencies are in cycles a sample, and slopes in cycles a sample². It has
none of the thresholds that decide which slopes are examined, and whose a burst is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from mcrim_fast.reference.modem import Array

# kernels/thresholds.py gives the reasons for the numbers in this file.
SAMPLES_PER_CHIP = 2
WINDOW_SAMPLES = 256
LAGS_SAMPLES = (2, 6, 18, 54, 162, 486)
MIN_LAG_BINS = 1.5
MAX_LAG_BINS = 100
LAG_PEAK_WIDTH = 0.7
LAG_FLOOR_SHARE = 0.2
MAX_PIECE_ROUNDS = 4
PIECE_TOLERANCE_RAD = 0.1
MIN_PIECE_CELLS = 4
REGION_CELLS = 64
TRIM_NOISE_RATIO = 4
TRIM_SHARE = 0.01
FLAT_CYCLES = 0.42
EDGE_CYCLES = 15 / 32
EDGE_DEVIATION_CYCLES = 0.008
RIPPLE_BINS = 32
MIN_WIDE_CYCLES = 0.66


def _energy(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2))


def _chirp(slope: float, times: Array) -> Array:
    return np.asarray(np.exp(1j * np.pi * slope * times**2))


def slope_scores(block: Array, probe_starts: Sequence[int], slopes: Sequence[float]) -> Array:
    """Return for each slope how far the spectra of x[n]·conj(x[n - lag]) stand out at slope·lag, over all lags."""
    powers = np.zeros((len(LAGS_SAMPLES), WINDOW_SAMPLES))
    for row, lag in enumerate(LAGS_SAMPLES):
        for start in probe_starts:
            late = block[start:][:WINDOW_SAMPLES].astype(complex)
            early = block[start - lag :][:WINDOW_SAMPLES].astype(complex)
            powers[row] += np.abs(np.fft.fft(late * early.conj() / (_energy(late) + _energy(early)))) ** 2
    powers += LAG_FLOOR_SHARE * powers.mean()
    baseline = 1 / np.mean(1 / powers, axis=0)
    scores = np.ones(len(slopes))
    for number, slope in enumerate(slopes):
        for row, lag in enumerate(LAGS_SAMPLES):
            place = slope * lag * WINDOW_SAMPLES
            if MIN_LAG_BINS <= abs(place) <= MAX_LAG_BINS:
                peak = round(place)
                half_width = min(int(LAG_PEAK_WIDTH * abs(peak) / lag), WINDOW_SAMPLES // 2 - abs(peak))
                band = np.arange(peak - half_width, peak + half_width + 1)
                scores[number] *= powers[row, band].sum() / baseline[band].sum()
    return scores


class Piece(NamedTuple):
    """The strongest piece of a region. A cell is the mean of `cell_samples` dechirped samples."""

    cell_samples: int
    tone: Array  # all cells, tuned to the piece
    carrier: Array  # by which the region's samples were divided for that
    frequencies: Array  # that the piece passes in each cell
    cells: Array  # the numbers of those that the piece covers, where the channel is flat
    meets_edge: tuple[bool, bool]  # of the channel, at its start and at its stop


def _strongest(tone: Array, spans: Sequence[tuple[int, int]]) -> tuple[int, int]:
    return max(spans, key=lambda span: abs(tone[span[0] : span[1]].sum()) ** 2 / (span[1] - span[0]))


def fit_piece(region: Array, slope: float, cell_samples: int = 1) -> Piece:
    """Fit a piece's ends and frequency in turn, from the peak of the region's middle half."""
    window = region.size // 2
    samples = np.arange(region.size)
    chirp = _chirp(slope, samples - window)
    peak = np.abs(np.fft.fft((region / chirp)[window // 2 :][:window])).argmax() / window
    cells = (region / chirp * np.exp(-2j * np.pi * peak * samples)).reshape(-1, cell_samples).mean(axis=1)
    numbers = np.arange(cells.size)
    start, frequency = cells.size // 4, 0.0
    for fit_round in range(MAX_PIECE_ROUNDS):
        tone = cells * np.exp(-2j * np.pi * frequency * numbers)
        _, stop = _strongest(tone, [(start, end) for end in range(start + MIN_PIECE_CELLS, cells.size + 1)])
        start, _ = _strongest(tone, [(end, stop) for end in range(stop - MIN_PIECE_CELLS + 1)])
        middle = (start + stop) // 2
        error_rad = np.angle(tone[middle:stop].sum() / tone[start:middle].sum())
        if (fit_round > 0 and abs(error_rad) < PIECE_TOLERANCE_RAD) or fit_round == MAX_PIECE_ROUNDS - 1:
            break
        frequency += error_rad / (np.pi * (stop - start))
    frequency = peak + frequency / cell_samples
    frequencies = frequency + slope * (numbers * cell_samples + (cell_samples - 1) / 2 - window)
    frequencies -= np.round(frequencies[start:stop].mean())
    flat = start + np.flatnonzero(np.abs(frequencies[start:stop]) <= FLAT_CYCLES)
    carrier = chirp * np.exp(2j * np.pi * frequency * samples)
    return Piece(cell_samples, tone, carrier, frequencies, flat, (start not in flat, stop - 1 not in flat))


class Burst(NamedTuple):
    """`radio/receiver/excision/bursts.py` says what these are."""

    slope: float
    level: float
    noise: float
    piece_energy: float
    sharpness: float
    scatter: float
    spread: float
    ripple: float
    wide_share: float


def measure_burst(regions: Sequence[Array], slope: float) -> Burst:
    """Return what the strongest pieces of these regions say, if they are all of one burst."""
    rows = []
    wide_energy = 0.0
    bin_energies, bin_excesses = np.zeros((2, RIPPLE_BINS))
    for region in regions:
        piece = fit_piece(region, slope, max(region.size // REGION_CELLS, 1))
        tone = piece.tone[piece.cells]
        gain = tone.mean()
        errors = tone / gain - 1  # in the amplitude as the real part, and in the phase as the imaginary one
        cell_energy = abs(gain) ** 2 * piece.cell_samples
        bend = np.pi * ((piece.cells - piece.cells.mean()) * piece.cell_samples) ** 2  # the phase of a unit slope
        bend -= bend.mean()
        total_power = np.mean(np.abs(region.reshape(-1, piece.cell_samples)[piece.cells]) ** 2)
        slope_error = errors.imag @ bend / (bend @ bend)
        rows.append((abs(gain) ** 2, total_power, cell_energy * tone.size, slope_error, cell_energy * bend @ bend))
        if abs(slope) * tone.size * piece.cell_samples > MIN_WIDE_CYCLES:
            wide_energy += cell_energy * tone.size
        bins = np.floor(piece.frequencies[piece.cells] * RIPPLE_BINS).astype(int)
        np.add.at(bin_energies, bins, cell_energy)
        np.add.at(bin_excesses, bins, cell_energy * errors.real)
    powers, total_powers, energies, slope_errors, sharpnesses = np.transpose(rows)
    slope_error = np.average(slope_errors, weights=sharpnesses)
    is_passed = bin_energies > 0
    return Burst(
        slope=slope + slope_error,
        level=np.quantile(powers, 0.5, method="higher"),
        noise=np.quantile(total_powers - powers, 0.5, method="higher"),
        piece_energy=energies.mean(),
        sharpness=sharpnesses.sum() / energies.sum(),
        scatter=sharpnesses @ (slope_errors - slope_error) ** 2 / energies.sum(),
        spread=powers.var() / powers.mean() ** 2,
        ripple=np.sum(bin_excesses[is_passed] ** 2 / bin_energies[is_passed]) / energies.sum(),
        wide_share=wide_energy / energies.sum(),
    )


def tone_power(symbol: Array, slope: float) -> float:
    """Return how much of a symbol's time is tones, once each phase of its samples is dechirped at the chip rate."""
    phases = symbol.reshape(-1, SAMPLES_PER_CHIP).T
    chips = phases.shape[1]
    powers = np.abs(np.fft.fft(phases / _chirp(slope * SAMPLES_PER_CHIP**2, np.arange(chips)), 2 * chips)) ** 2
    return float(np.sqrt(max(np.sum(powers**2) - 2 * powers.size * powers.mean() ** 2, 0)))


def _through_filter(frequencies: Array, slope: float) -> Array:
    """Return the gain of the channel's filter for a chirp that passes these frequencies, by filtering that chirp."""
    step = 0.25  # the filter acts before the samples are taken
    delays = np.arange(-120, 120 + step, step)[:, None]
    band = np.linspace(-0.6, 0.6, 1201)
    gains = erfc((np.abs(band) - EDGE_CYCLES) / (EDGE_DEVIATION_CYCLES * np.sqrt(2))) / 2
    taps = step * np.trapezoid(gains * np.cos(2 * np.pi * band * delays), band)
    return np.asarray(taps @ (_chirp(slope, delays) * np.exp(-2j * np.pi * frequencies * delays)))


def _line(values: Array, cells: Array, at: Array) -> Array:
    return np.asarray(np.polyval(np.polyfit(cells, values[cells], 1), at))


def _trimmed(tone: Array, cells: Array) -> Array:
    """Drop up to a quarter at each end, as far as the tone fits worse there than in the middle half."""
    quarter = cells.size // 4
    if quarter < MIN_PIECE_CELLS // 2:
        return cells
    middle = cells[quarter:-quarter]
    errors = np.abs(tone[cells] - _line(tone, middle, cells)) ** 2
    noise = errors[quarter:-quarter].sum() / (middle.size - 2)
    excesses = errors - TRIM_NOISE_RATIO * noise - TRIM_SHARE * abs(tone[middle].mean()) ** 2
    first, last = (np.cumsum([0, *end[:quarter]]).argmax() for end in (excesses, excesses[::-1]))
    return cells[first : cells.size - last]


def piece_wave(region: Array, slope: float) -> Array:
    """Return what is subtracted for the region's strongest piece."""
    piece = fit_piece(region, slope)
    response = _through_filter(piece.frequencies.clip(-1, 1), slope)
    equalised = piece.tone / response
    cells = _trimmed(equalised, piece.cells)
    start, stop = cells[0], cells[-1] + 1
    model = response * _line(equalised, cells, np.arange(region.size).clip(start, stop))
    for meets_edge, skirt in zip(piece.meets_edge, (slice(0, start), slice(stop, None)), strict=True):
        if not meets_edge or _energy(piece.tone[skirt] - model[skirt]) >= _energy(piece.tone[skirt]):
            model[skirt] = 0
    return np.asarray(model * piece.carrier)
