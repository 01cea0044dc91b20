"""The packet receiver in plain NumPy, stage by stage as docs/receiver.md describes it. Start reading at `receive`.

It takes a whole recording of one channel at two samples a chip. Where the fast receiver prunes or recurses, this one
tries every case or solves the whole system. It decodes Reed-Solomon frames, with no excision and no remedies. The twins
of those, of the search and of the LDPC frame's stages stand in files of their own.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcrim_fast.reference import carrier, search, smoothing
from mcrim_fast.reference import frame as framing
from mcrim_fast.reference.carrier import phasor
from mcrim_fast.reference.frame import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.reference.modem import Array, Modem
from mcrim_fast.reference.search import MAX_EARLY_SYMBOLS, MIN_PREAMBLE_SNR, PREAMBLE_SNR_CAP

# kernels/thresholds.py gives the reasons for the numbers in this file.
SAMPLES_PER_CHIP = 2
BANDWIDTH_HZ = 125e3
MAX_LLR = 16.0
MAX_LATE_SYMBOLS = 6
PREAMBLE_PULL_IN_BINS = 0.5
MIN_DELIMITER_SNR = 14
MAX_DELIMITER_HYPOTHESES = 4
MIN_HYPOTHESIS_SHARE = 0.7
MAX_STEADY_HYPOTHESES = 8
MIN_STEADY_HYPOTHESIS_SHARE = 0.5
MIN_STEADY_DELIMITER_SNR = 4
MIN_IN_PHASE_SNR = 11
MIN_IN_PHASE_SYNC_WORD_SNR = 1.5
MIN_IN_PHASE_SHARE = 0.55
MAX_DELAY_SPREAD_CHIPS = 7
MAX_BEND_BINS = 2
BEND_START_SYMBOLS = 6
MIN_STEADY_LEAD_IN_SHARE = 0.86
STEADY_NOISE_ALLOWANCE = 1.5
EVIDENCE_KNEE_SNR = 8
EVIDENCE_PHASE_SHARE = 0.25
EVIDENCE_MEMORY_SYMBOLS = 2
MIN_SYNC_WORD_SNR = 7
MIN_DELIMITER_SHARE = 0.2
CERTAIN_DELIMITER_SNR = 27
PULL_IN_BINS = 0.06
MAX_DRIFT_HZ_PER_S = 700
MAX_DRIFT_BINS = 0.75
LIKELY_CLOCK_ERROR = 30e-6
MULTIPATH_JITTER_CHIPS = 0.05
TRACKING_FLOOR_SHARE = 0.05
SMOOTHER_FLOOR_SHARE = 0.01
ROUNDING_NOISE = 1e-7


class Sync(NamedTuple):
    start_samples: float
    clock_ratio: float = 1.0
    cfo_per_sample: float = 0.0
    wander_bins: Array = carrier.STEADY
    jumps: Array = np.zeros((0, 3))  # of each, the first symbol after it, and from there on the delay and the cycles


def _power(values: Array) -> Array:
    return np.asarray(np.abs(values) ** 2)


# The matched filter, and its inverse.


def _after_jumps(sync: Sync, symbols: int) -> tuple[Array, Array]:
    """Return each symbol's delay in samples, and its turn in cycles."""
    rows = np.vstack([np.zeros(3), sync.jumps])[np.searchsorted(sync.jumps[:, 0], np.arange(symbols), "right")]
    return rows[:, 1], rows[:, 2]


def _pulses(sync: Sync, symbols: int, length: int, size: int) -> tuple[Array, Array]:
    """Return, for each chip, the samples that its root raised cosine touches, and its values there on the carrier."""
    centres = sync.start_samples + SAMPLES_PER_CHIP * sync.clock_ratio * np.arange(symbols * length)[:, None]
    centres += _after_jumps(sync, symbols)[0].repeat(length)[:, None]
    places = np.floor(centres).astype(int) + np.arange(-15, 17)  # ±8 chips
    t = (places - centres) / SAMPLES_PER_CHIP
    edges = sum(np.sinc(t / 4 + side / 4) * np.cos(np.pi * (t + side / 4)) for side in (1, -1))
    pulses = (0.75 * np.sinc(0.75 * t) + 0.25 * edges) * phasor(sync.cfo_per_sample * (places - sync.start_samples))
    is_inside = (places >= 0) & (places < size)
    return places % size, pulses * is_inside


def _wander(sync: Sync, symbols: int, length: int) -> Array:
    return phasor(carrier.cycles_of(sync.wander_bins, symbols, length) + _after_jumps(sync, symbols)[1][:, None])


def matched_filter(stream: Array, sync: Sync, symbols: int, length: int) -> Array:
    """Return (symbols, length) chips."""
    places, pulses = _pulses(sync, symbols, length, stream.size)
    chips = np.sum(stream[places] * pulses.conj(), axis=1) / SAMPLES_PER_CHIP
    return np.asarray(chips.reshape(symbols, length) / _wander(sync, symbols, length))


def wave_of(chips: Array, sync: Sync, size: int) -> Array:
    """Return the stream of `size` samples that holds these (symbols, N) chips."""
    places, pulses = _pulses(sync, len(chips), chips.shape[1], size)
    wave = np.zeros(size, complex)
    np.add.at(wave, places, pulses * (chips * _wander(sync, *chips.shape)).reshape(-1, 1))
    return wave


# From a cell of the search to a first estimate.


def _delay_chips(bins: int, modem: Modem) -> int:
    """Return the delay that lowers a peak by so many bins."""
    delays = range(-(modem.length // 2), modem.length - modem.length // 2)
    return next(delay for delay in delays if (modem.first_rate * delay - bins) % modem.length == 0)


def sync_of_cell(window: int, cell: int, modem: Modem) -> Sync:
    is_late, half_bin = divmod(cell, 2 * modem.length)
    start_chips = window * modem.length + _delay_chips(-(half_bin // 2), modem) + is_late / 2
    return Sync(SAMPLES_PER_CHIP * start_chips, 1.0, half_bin % 2 / 2 / (SAMPLES_PER_CHIP * modem.length))


# Tracking.


class Measurements(NamedTuple):
    gains: Array
    noise_powers: Array
    lags_chips: Array  # by which each symbol is late
    slope_energies: Array

    @property
    def snrs(self) -> Array:
        return np.asarray(_power(self.gains) / (self.noise_powers + ROUNDING_NOISE * _power(self.gains) + 1e-30))


def measure(received: Array, sent: Array) -> Measurements:
    gains = np.vecdot(sent, received) / np.vecdot(sent, sent).real
    errors = received - gains[:, None] * sent
    differentiator = [-0.189, 0.393, -0.943, 0, 0.943, -0.393, 0.189]  # the raised cosine's slope at whole chips
    slopes = gains[:, None] * (sliding_window_view(sent, 7, axis=1) @ differentiator)
    slope_energies = _power(slopes).sum(axis=1) + 1e-300
    lags_chips = -np.vecdot(slopes, errors[:, 3:-3]).real / slope_energies
    return Measurements(gains, _power(errors).sum(axis=1) / (sent.shape[1] - 1), lags_chips, slope_energies)


def _noise_floor(gains: Array, noise_powers: Array, share: float) -> float:
    return float(np.mean(share * noise_powers + ROUNDING_NOISE * _power(gains))) + 1e-30


def _max_drift_bins(length: int) -> float:
    return min(MAX_DRIFT_HZ_PER_S * (length / BANDWIDTH_HZ) ** 2, MAX_DRIFT_BINS)


def track(sync: Sync, measured: Measurements, llrs: Array, pull_in_bins: float, length: int) -> tuple[Sync, Array]:
    """Return the sync estimate that fits these symbols, which hold no jump, and the gains that it would have given."""
    floor = _noise_floor(measured.gains, measured.noise_powers, TRACKING_FLOOR_SHARE)
    doubts = 1 / (1 + np.exp(llrs))
    weights = (1 - doubts) / (measured.noise_powers + floor)
    offset_bins, wander_bins, gains = carrier.fit(
        measured.gains, weights, doubts, sync.wander_bins, pull_in_bins, _max_drift_bins(length)
    )
    # lag = delay + slip·t, by least squares. One more equation says that the clock's error is likely 0.
    lag_weights = 1 / (1 / (weights * measured.slope_energies) + MULTIPATH_JITTER_CHIPS**2)
    terms = np.array([*([1, s + 0.5] for s in range(llrs.size)), [0, 1]])
    targets = np.append(measured.lags_chips, (1 - sync.clock_ratio) * length)
    roots = np.sqrt(np.append(lag_weights, 0.5 / (LIKELY_CLOCK_ERROR * length) ** 2))
    (delay_chips, slip_chips), *_ = np.linalg.lstsq(terms * roots[:, None], targets * roots)
    delay_samples = SAMPLES_PER_CHIP * np.clip(delay_chips, -1, 1)
    better = Sync(
        sync.start_samples + delay_samples,
        sync.clock_ratio + slip_chips / length,
        sync.cfo_per_sample + offset_bins / (SAMPLES_PER_CHIP * length),
        wander_bins,
    )
    return better, gains * phasor(sync.cfo_per_sample * delay_samples)


# Acquisition.


class Peak(NamedTuple):
    """Where a delimiter may be."""

    score: float
    window: int
    bin: int


def _fit_known(stream: Array, sync: Sync, sent: Array, pull_in_bins: float) -> tuple[Sync, Measurements]:
    """Return a better estimate, and what it would have measured."""
    measured = measure(matched_filter(stream, sync, *sent.shape), sent)
    better, gains = track(sync, measured, np.full(len(sent), MAX_LLR), pull_in_bins, sent.shape[1])
    return better, measured._replace(gains=gains)


def _advanced(sync: Sync, symbols: float, further_bins: float, length: int) -> Sync:
    symbol_samples = SAMPLES_PER_CHIP * length * sync.clock_ratio
    wander_bins = carrier.wander_at(sync.wander_bins, symbols + np.arange(LEAD_IN_SYMBOLS + 1))
    return Sync(
        sync.start_samples + symbols * symbol_samples,
        sync.clock_ratio,
        sync.cfo_per_sample + (wander_bins[0] + further_bins) / symbol_samples,
        wander_bins - wander_bins[0] if sync.wander_bins.size else carrier.STEADY,
    )


def lead_in_paths(received: Array, lead_in: Array) -> Array:
    """Return each symbol's gain at each whole chip of delay, scaled so that its power is an SNR."""
    length = received.shape[1]
    used = (length - 2 * MAX_DELAY_SPREAD_CHIPS) // 8 * 8
    lagged = sliding_window_view(received, used, axis=1)[:, : 2 * MAX_DELAY_SPREAD_CHIPS + 1]
    paths = np.vecdot(lead_in[:, None, MAX_DELAY_SPREAD_CHIPS:][..., :used], lagged)
    return np.asarray(paths * length / np.sqrt(used * _power(received).sum(axis=1, keepdims=True) + 1e-30))


def evidence(paths: Array) -> float:
    gaps = range(1, EVIDENCE_MEMORY_SYMBOLS + 1)
    products = np.concatenate([np.vecdot(paths[:-gap], paths[gap:]) for gap in gaps])
    snrs = (1 - EVIDENCE_PHASE_SHARE) * np.abs(products) + EVIDENCE_PHASE_SHARE * products.real
    return float(np.log1p(snrs / EVIDENCE_KNEE_SNR).sum())


Hypothesis = tuple[int, int, int]  # the delimiter's window, the offset, and the carrier's bend
_BEND_SYMBOLS = LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS / 2 - BEND_START_SYMBOLS


class Trial(NamedTuple):
    code: str
    sync: Sync
    paths: Array
    coherent_snr: float


def _trials(stream: Array, sync: Sync, hypotheses: list[Hypothesis], modem: Modem) -> list[Trial]:
    """Try each hypothesis with the lead-in of each code."""
    tried = []
    for window, bins, bend_bins in hypotheses:
        later_symbols = window - MAX_LATE_SYMBOLS + _delay_chips(bins, modem) / modem.length
        moved = _advanced(sync, later_symbols, bins, modem.length)
        if bend_bins:
            edges = np.arange(LEAD_IN_SYMBOLS + 1)
            bend = bend_bins * (np.maximum(edges - BEND_START_SYMBOLS, 0) / _BEND_SYMBOLS) ** 2
            moved = moved._replace(wander_bins=carrier.wander_at(moved.wander_bins, edges) + bend)
        received = matched_filter(stream, moved, LEAD_IN_SYMBOLS, modem.length)
        for code in framing.SYNC_WORD_EIGHTHS:
            lead_in = framing.lead_in(modem, code)
            measured = measure(received, lead_in)
            coherent_snr = abs(measured.gains.sum()) ** 2 / (measured.noise_powers.sum() + 1e-300)
            tried.append(Trial(code, moved, lead_in_paths(received, lead_in), coherent_snr))
    return tried


def _by_any_path(stream: Array, sync: Sync, hypotheses: list[Hypothesis], peak: Peak, modem: Modem) -> Trial:
    """Allow that the highest peak came by another path or on a bent carrier, and move onto the steadiest path."""
    half = modem.length // 2
    lags_chips = np.arange(-MAX_DELAY_SPREAD_CHIPS, MAX_DELAY_SPREAD_CHIPS + 1)
    max_bend_bins = min(int(_max_drift_bins(modem.length) * _BEND_SYMBOLS), MAX_BEND_BINS)
    causes = [(lag, 0) for lag in lags_chips.tolist()] + [
        (0, bend) for bend in range(-max_bend_bins, max_bend_bins + 1)
    ]
    own_bins = [((peak.bin - modem.first_rate * lag - bend + half) % modem.length - half, bend) for lag, bend in causes]
    if peak.bin % 2:  # the carrier may be out of range
        own_bins.append((peak.bin - modem.length * int(np.sign(peak.bin)), 0))
    further = [(peak.window, own_bin // 2, bend) for own_bin, bend in own_bins if own_bin % 2 == 0]
    best = max(_trials(stream, sync, hypotheses + further, modem), key=lambda trial: evidence(trial.paths))
    snrs = np.minimum(*(part.mean(axis=0) for part in np.split(_power(best.paths), [PREAMBLE_SYMBOLS])))
    return best._replace(sync=_advanced(best.sync, lags_chips[snrs.argmax()] / modem.length, 0, modem.length))


def _hypotheses(peaks: list[Peak], count: int, min_score: float, min_share: float) -> list[Hypothesis]:
    even = sorted((peak for peak in peaks if peak.bin % 2 == 0), reverse=True)[:count]
    return [(peak.window, peak.bin // 2, 0) for peak in even if peak.score > max(min_score, min_share * even[0].score)]


def _delimiter_peaks(stream: Array, sync: Sync, modem: Modem) -> tuple[list[Peak], list[Peak]]:
    """Return every place where the delimiter may be, scored with its symbols in phase, and in any phase.

    An offset of f whole bins has been taken for a delay, so the delimiter peaks at bin 2f.
    """
    length = modem.length
    first_window = _advanced(sync, LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS - MAX_LATE_SYMBOLS, 0, length)
    windows = matched_filter(stream, first_window, MAX_LATE_SYMBOLS + DELIMITER_SYMBOLS + MAX_EARLY_SYMBOLS, length)
    spectra = np.fft.fft(windows * framing.lead_in(modem)[-1].conj())
    spectra /= np.sqrt(_power(spectra).mean(axis=1, keepdims=True) + 1e-300)
    runs = sliding_window_view(spectra, DELIMITER_SYMBOLS, axis=0)
    max_bin = 2 * (length // 4 + 1)
    places = list(itertools.product(range(len(runs)), range(-max_bin, max_bin + 2)))
    in_phase, in_any_phase = _power(runs.sum(axis=2)) / DELIMITER_SYMBOLS, _power(runs).sum(axis=2)
    steady = [Peak(in_phase[window, k % length], window, k) for window, k in places]
    return steady, [Peak(in_any_phase[window, k % length], window, k) for window, k in places]


def _is_steady(sync: Sync, measured: Measurements) -> bool:
    power = np.mean(_power(measured.gains) - STEADY_NOISE_ALLOWANCE * measured.noise_powers)
    return bool(_power(measured.gains.mean()) >= MIN_STEADY_LEAD_IN_SHARE * power and not sync.wander_bins.size)


def _has_all_parts(snrs: Array) -> bool:
    preamble, sync_word, delimiter = np.split(snrs, [PREAMBLE_SYMBOLS, -DELIMITER_SYMBOLS])
    has_preamble = np.minimum(preamble, PREAMBLE_SNR_CAP).sum() >= MIN_PREAMBLE_SNR
    min_delimiter_snr = np.clip(MIN_DELIMITER_SHARE * preamble.sum(), MIN_DELIMITER_SNR, CERTAIN_DELIMITER_SNR)
    return bool(has_preamble and sync_word.sum() >= MIN_SYNC_WORD_SNR and delimiter.sum() >= min_delimiter_snr)


def _is_in_phase(measured: Measurements) -> bool:
    preamble = measured.gains[:PREAMBLE_SYMBOLS].mean()
    amplitudes = (measured.gains * np.exp(-1j * np.angle(preamble))).real
    first, later = np.split(np.arange(LEAD_IN_SYMBOLS), [PREAMBLE_SYMBOLS])
    parts = {MIN_PREAMBLE_SNR: first, MIN_IN_PHASE_SNR: later, MIN_IN_PHASE_SYNC_WORD_SNR: later[:-DELIMITER_SYMBOLS]}
    has_parts = all(amplitudes[at].sum() > np.sqrt(snr * measured.noise_powers[at].sum()) for snr, at in parts.items())
    return bool(has_parts and amplitudes[later].mean() >= MIN_IN_PHASE_SHARE * abs(preamble))


def acquire(stream: Array, sync: Sync, modem: Modem) -> tuple[str, Sync] | None:
    """Return the code and the estimate that fit the whole lead-in, from one that fits its preamble; or None."""
    for _ in range(2 if modem.length < 1000 else 4):
        sync, _ = _fit_known(stream, sync, framing.lead_in(modem)[:PREAMBLE_SYMBOLS], PREAMBLE_PULL_IN_BINS)
    steady_peaks, peaks = _delimiter_peaks(stream, sync, modem)
    hypotheses = _hypotheses(steady_peaks, MAX_STEADY_HYPOTHESES, MIN_STEADY_DELIMITER_SNR, MIN_STEADY_HYPOTHESIS_SHARE)
    is_steady = False
    if hypotheses:
        best = max(_trials(stream, sync, hypotheses, modem), key=lambda trial: trial.coherent_snr)
        fitted, measured = _fit_known(stream, best.sync, framing.lead_in(modem, best.code), PULL_IN_BINS)
        is_steady = _is_steady(fitted, measured)
    if not is_steady:
        is_certain = max(peaks).score > CERTAIN_DELIMITER_SNR  # then it may be in an odd bin
        highest = max(peak for peak in peaks if is_certain or peak.bin % 2 == 0)
        if highest.score <= MIN_DELIMITER_SNR:
            return None
        hypotheses = _hypotheses(peaks, MAX_DELIMITER_HYPOTHESES, MIN_DELIMITER_SNR, MIN_HYPOTHESIS_SHARE)
        best = _by_any_path(stream, sync, hypotheses, highest, modem)
        fitted, measured = _fit_known(stream, best.sync, framing.lead_in(modem, best.code), PULL_IN_BINS)
    return (best.code, fitted) if _has_all_parts(measured.snrs) or _is_in_phase(measured) else None


# Gain smoothing.


def gain_priors(gains: Array, noise_powers: Array, llrs: Array) -> tuple[Array, Array]:
    """Return each gain's mean given all the others, and how many measurements that mean is worth."""
    noise_powers = noise_powers + _noise_floor(gains, noise_powers, SMOOTHER_FLOOR_SHARE)
    smoothed = smoothing.smooth_gains(gains, noise_powers + _power(gains) / (1 + np.exp(llrs)))
    return smoothed.means, noise_powers / smoothed.variances


# Decisions.


@functools.lru_cache(maxsize=16)
def _alphabet(modem: Modem) -> tuple[Array, Array, Array]:
    """Return all tones, of unit energy; every set of them that can be sent; and each such set's energy."""
    tones = np.array([modem.tone(index) for index in range(modem.rates * modem.bins)]) / np.sqrt(modem.length)
    sets = np.array(list(itertools.combinations(range(len(tones)), modem.tones)))
    sets = sets[np.lexsort(sets.T)][: 2**modem.bits_per_symbol]
    overlaps = (tones @ tones.conj().T).real
    return tones, sets, overlaps[sets[:, :, None], sets[:, None, :]].sum(axis=(1, 2))


def decide(symbol: Array, modem: Modem, prior_mean: complex, prior_weight: float) -> tuple[Array, float, Array]:
    """Return the likeliest set of tones, its LLR against all others, and the chips to subtract."""
    tones, sets, energies = _alphabet(modem)
    sums = (tones.conj() @ symbol)[sets].sum(axis=1)
    weight = prior_weight * modem.tones  # these two are for one tone
    mean = prior_mean / np.sqrt(modem.tones)
    scores = _power(sums + weight * mean) / (energies + weight)
    best = scores.argmax()
    gain = (sums[best] + weight * mean) / (energies[best] + weight)
    noise_power = (np.vdot(symbol, symbol).real - _power(sums[best]) / energies[best]) / (modem.length - 1) + 1e-30
    ratios = np.exp((scores - scores[best]) / noise_power)
    llr = -np.log(np.delete(ratios, best).sum() + np.exp(-MAX_LLR))
    presences = np.bincount(sets.ravel(), np.repeat(ratios / ratios.sum(), modem.tones), len(tones))
    expectation = gain * presences @ tones
    # Some of the noise leaks into the expectation. Left there, it would confirm the other frames' errors.
    tone_leak = _power(gain) * np.sum(presences * (1 - presences)) / noise_power
    gain_leak = energies[best] / (energies[best] + weight)
    leak = min((tone_leak + gain_leak) / modem.length, 0.5)
    return sets[best], float(llr), (expectation - leak * symbol) / (1 - leak)


# Cancellation.


@dataclasses.dataclass
class Frame:
    user: int
    modem: Modem
    sync: Sync
    known: Array  # the chips of the lead-in, and of the blocks that have passed their CRC
    block: framing.Block  # the next one to decode
    subtracted: Array | float = 0.0
    header: bytes | None = None
    payload: bytes | None = None
    priors: tuple[Array, Array] = dataclasses.field(default_factory=lambda: (np.zeros(0), np.zeros(0)))


def _decode(frame: Frame, indices: Array, llrs: Array) -> bool:
    """Return whether the frame's next block passes its CRC. If so, it is now known."""
    message = frame.block.decode(indices, llrs)
    chips = frame.modem.synthesize(frame.block.encode(message)).reshape(len(indices), -1)
    if frame.header is None:
        if not framing.is_header(message):
            return False
        frame.header = message
        frame.block = framing.body_block(frame.modem, message)
    else:
        frame.payload = framing.payload_of(frame.header, message)
        if frame.payload is None:
            return False
    frame.known = np.vstack([frame.known, chips])
    return True


def iterate(frame: Frame, residual: Array, symbols: int) -> None:
    """Add the frame back, decide so many symbols after the known ones, track, and subtract it anew."""
    length = frame.modem.length
    first = len(frame.known)
    residual += frame.subtracted
    received = matched_filter(residual, frame.sync, first + symbols, length)
    means, weights = (np.pad(prior, (0, len(received))) for prior in frame.priors)
    indices = np.zeros((symbols, frame.modem.tones), int)
    llrs = np.full(len(received), MAX_LLR)
    model = np.zeros_like(received)
    for s in range(first, len(received)):
        indices[s - first], llrs[s], model[s] = decide(received[s], frame.modem, means[s], weights[s])
    if symbols == frame.block.symbols and _decode(frame, indices, llrs[first:]):
        first = len(received)
        indices = indices[:0]
        llrs[:] = MAX_LLR
    sent = np.vstack([frame.known, frame.modem.synthesize(indices).reshape(-1, length)])
    measured = measure(received, sent)
    model[:first] = model_of_known(measured.gains[:first], measured.noise_powers[:first], frame.known)
    frame.subtracted = wave_of(model, frame.sync, residual.size)
    residual -= frame.subtracted
    frame.sync, gains = track(frame.sync, measured, llrs, PULL_IN_BINS, length)
    frame.priors = gain_priors(gains, measured.noise_powers, llrs)


def model_of_known(gains: Array, noise_powers: Array, sent: Array) -> Array:
    """Return known symbols as they arrived, each with the best blend of its own gain and the smoother's."""
    means, weights = gain_priors(gains, noise_powers, np.full(gains.size, np.inf))
    return np.asarray(sent * ((gains + weights * means) / (1 + weights))[:, None])


def _add_new_frames(residual: Array, modems: Sequence[Modem], frames: list[Frame]) -> None:
    """Search the residual, and acquire its candidates, the strongest first, subtracting each lead-in."""
    length = modems[0].length
    count = residual.size // (SAMPLES_PER_CHIP * length)
    rows = [matched_filter(residual, Sync(start), count, length) for start in (0, SAMPLES_PER_CHIP / 2)]
    windows = np.array([search.levelled(row.ravel()).reshape(row.shape) for row in rows])
    candidates = [(user, *found) for user, modem in enumerate(modems) for found in search.find_starts(windows, modem)]
    for user, window, cell, _ in sorted(candidates, key=lambda candidate: -candidate[-1]):
        modem = modems[user]
        found = acquire(residual, sync_of_cell(window, cell, modem), modem)
        if found is None or found[0] != "rs":
            continue
        sync = found[1]
        apart_samples = [abs(frame.sync.start_samples - sync.start_samples) for frame in frames if frame.user == user]
        if min(apart_samples, default=np.inf) > LEAD_IN_SYMBOLS * SAMPLES_PER_CHIP * length:
            frames.append(Frame(user, modem, sync, framing.lead_in(modem), framing.header_block(modem)))
            iterate(frames[-1], residual, 0)


def receive(stream: Array, modems: Sequence[Modem], passes: int = 8) -> list[Frame]:
    """Return the frames that decode. `modems` has one for each user."""
    residual = np.array(stream, complex)
    frames: list[Frame] = []
    for _ in range(passes):
        _add_new_frames(residual, modems, frames)
        for frame in frames:
            iterate(frame, residual, frame.block.symbols if frame.payload is None else 0)
    return [frame for frame in frames if frame.payload is not None]
