"""The packet receiver in plain NumPy, stage by stage as docs/receiver.md describes it. Start reading at `receive`.

It takes a whole recording of one channel at two samples a chip. Where the fast receiver prunes or recurses, this one
tries every case or solves the whole system. It has no excision, no multipath fit and no remedies.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcrim_fast.reference import frame as framing
from mcrim_fast.reference.frame import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.reference.modem import Array, Modem

# kernels/thresholds.py gives the reasons for the numbers in this file.
SAMPLES_PER_CHIP = 2
MAX_LLR = 16.0
PREAMBLE_SNR_CAP = 6
MIN_PREAMBLE_SNR = 28
PLATEAU_SHARE = 0.9
MAX_EARLY_SYMBOLS = 3
MAX_LATE_SYMBOLS = 6
PREAMBLE_PULL_IN_BINS = 0.5
MIN_DELIMITER_SNR = 14
MAX_DELIMITER_HYPOTHESES = 4
EVIDENCE_KNEE_SNR = 8
MIN_SYNC_WORD_SNR = 7
MIN_DELIMITER_SHARE = 0.2
CERTAIN_DELIMITER_SNR = 27
PULL_IN_BINS = 0.06
MIN_COHERENCE = 0.7
MIN_DRIFT_SIGMAS = 20**0.5
MAX_DRIFT_PER_CHIP2 = 4.5e-8
LIKELY_CLOCK_ERROR = 30e-6
MULTIPATH_JITTER_CHIPS = 0.05
TRACKING_FLOOR_SHARE = 0.05
SMOOTHER_FLOOR_SHARE = 0.01
ROUNDING_NOISE = 1e-7
PROCESS_NOISE = 0.75
DOPPLERS_PER_SYMBOL = (0, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3)


class Sync(NamedTuple):
    start_samples: float
    clock_ratio: float = 1.0
    cfo_per_sample: float = 0.0
    drift_bins: float = 0.0


def _phasor(cycles: Array | float) -> Array:
    return np.asarray(np.exp(2j * np.pi * np.asarray(cycles)))


def _power(values: Array) -> Array:
    return np.asarray(np.abs(values) ** 2)


# The matched filter, and its inverse.


def _pulses(sync: Sync, chips: int, size: int) -> tuple[Array, Array]:
    """Return, for each chip, the samples that its root raised cosine touches, and its values there on the carrier."""
    centres = sync.start_samples + SAMPLES_PER_CHIP * sync.clock_ratio * np.arange(chips)[:, None]
    places = np.floor(centres).astype(int) + np.arange(-15, 17)  # ±8 chips
    t = (places - centres) / SAMPLES_PER_CHIP
    edges = sum(np.sinc(t / 4 + side / 4) * np.cos(np.pi * (t + side / 4)) for side in (1, -1))
    pulses = (0.75 * np.sinc(0.75 * t) + 0.25 * edges) * _phasor(sync.cfo_per_sample * (places - sync.start_samples))
    is_inside = (places >= 0) & (places < size)
    return places % size, pulses * is_inside


def _drift(sync: Sync, symbols: int, length: int) -> Array:
    time_symbols = np.arange(symbols * length).reshape(symbols, length) / length
    return _phasor(sync.drift_bins * time_symbols**2 / 2)


def matched_filter(stream: Array, sync: Sync, symbols: int, length: int) -> Array:
    """Return (symbols, length) chips."""
    places, pulses = _pulses(sync, symbols * length, stream.size)
    chips = np.sum(stream[places] * pulses.conj(), axis=1) / SAMPLES_PER_CHIP
    return np.asarray(chips.reshape(symbols, length) / _drift(sync, symbols, length))


def wave_of(chips: Array, sync: Sync, size: int) -> Array:
    """Return the stream of `size` samples that holds these (symbols, N) chips."""
    places, pulses = _pulses(sync, chips.size, size)
    wave = np.zeros(size, complex)
    np.add.at(wave, places, pulses * (chips * _drift(sync, *chips.shape)).reshape(-1, 1))
    return wave


# The search.


def cell_snrs(windows: Array, modem: Modem) -> Array:
    """Return (windows, 2·N·is_late + half bin) powers over their means, from (2, windows, N) chips."""
    powers = _power(np.fft.fft(windows * modem.chirp(modem.first_rate, 0).conj(), 2 * modem.length))
    snrs = powers / (powers.mean(axis=2, keepdims=True) + 1e-300)
    return np.hstack(list(snrs))


def search(windows: Array, modem: Modem) -> list[tuple[int, int, float]]:
    """Return the first window, the cell and the score of each preamble of this user."""
    runs = sliding_window_view(cell_snrs(windows, modem), PREAMBLE_SYMBOLS, axis=0)
    is_preamble = np.minimum(runs, PREAMBLE_SNR_CAP).sum(axis=2) > MIN_PREAMBLE_SNR
    cell_scores = runs.sum(axis=2) * is_preamble
    scores = cell_scores.max(axis=1)
    found = []
    for window in range(len(scores) - MAX_EARLY_SYMBOLS):
        plateau = PLATEAU_SHARE * scores[max(window - MAX_EARLY_SYMBOLS, 0) : window + 1].max()
        if scores[window] >= plateau > scores[window + 1 : window + 1 + MAX_EARLY_SYMBOLS].max():
            found.append((window, int(cell_scores[window].argmax()), float(scores[window])))
    return found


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


def evidence(snrs: Array) -> float:
    return float(np.log1p(snrs / EVIDENCE_KNEE_SNR).sum())


def _noise_floor(gains: Array, noise_powers: Array, share: float) -> float:
    return float(np.mean(share * noise_powers + ROUNDING_NOISE * _power(gains))) + 1e-30


def _derotated(gains: Array, offset_bins: Array | float, drift_bins: float) -> Array:
    t = np.arange(gains.size) + 0.5
    return np.asarray(gains * _phasor(-offset_bins * t - drift_bins * t**2 / 2))


def _phase_steps(gains: Array, weights: Array) -> Array:
    """Return the rotations from gain to gain, each as long as its angle is sure."""
    scaled = gains * np.sqrt(weights)
    steps = scaled[1:] * scaled[:-1].conj()
    return np.asarray(steps * np.abs(steps) / (_power(scaled[1:]) + _power(scaled[:-1]) + 1))


def _drift_near(rough_bins: float, gains: Array, weights: Array) -> tuple[float, float]:
    """Return the variance and the value of the drift, from a line through the phase steps."""
    steps = _phase_steps(_derotated(gains, 0, rough_bins), weights)
    cycles = np.angle(steps * steps.sum().conj()) / (2 * np.pi)
    times = np.arange(1, gains.size)
    root_weights = np.sqrt(np.abs(steps)) + 1e-30
    line, covariance = np.polyfit(times, cycles, 1, w=root_weights, cov="unscaled")
    errors = (cycles - np.polyval(line, times)) * root_weights
    correlation = errors[1:] @ errors[:-1] / (errors @ errors + 1e-30) + 3 / gains.size
    scatter = errors @ errors / (gains.size - 3)
    return scatter * covariance[0, 0] * (1 + correlation) / max(1 - correlation, 1e-6), rough_bins + line[0]


def fit_carrier(
    gains: Array, weights: Array, known_drift_bins: float, pull_in_bins: float, length: int
) -> tuple[float, float]:
    """Return what to add to the offset and to the drift, in bins."""
    max_drift_bins = MAX_DRIFT_PER_CHIP2 * length**2
    steps = _phase_steps(gains, weights)
    rough_bins = [0.0]
    if max_drift_bins * gains.size > 1:
        rough_bins.append(np.angle(np.vdot(steps[:-1], steps[1:])) / (2 * np.pi))
    variance, drift_bins = min(_drift_near(rough, gains, weights) for rough in rough_bins)
    is_drifting = MIN_DRIFT_SIGMAS * np.sqrt(variance) < abs(known_drift_bins + drift_bins) < max_drift_bins
    drift_bins = drift_bins if is_drifting else -known_drift_bins
    centre_symbols = np.average(np.arange(1, gains.size), weights=np.abs(steps) + 1e-300)
    offsets_bins = np.linspace(-pull_in_bins, pull_in_bins, 2 * int(200 * pull_in_bins * gains.size) + 1)

    def peak(drift: float) -> tuple[float, float, float]:
        offsets = offsets_bins - drift * centre_symbols
        heights = np.abs(_derotated(gains, offsets[:, None], drift) @ weights)
        return heights.max(), offsets[heights.argmax()], drift

    height, offset_bins, _ = peak(drift_bins)
    if height < MIN_COHERENCE * np.abs(gains) @ weights:  # the gain fades, so only neighbours can be compared
        flat = _derotated(gains, -drift_bins * centre_symbols, drift_bins)
        offset_bins = np.angle(_phase_steps(flat, weights).sum()) / (2 * np.pi)
        return offset_bins - drift_bins * centre_symbols, drift_bins
    if is_drifting:
        _, offset_bins, drift_bins = max(map(peak, drift_bins + np.linspace(-1, 1, 41) / gains.size**2))
    return offset_bins, drift_bins


def track(sync: Sync, measured: Measurements, llrs: Array, pull_in_bins: float, length: int) -> tuple[Sync, Array]:
    """Return the sync estimate that fits these symbols, and the gains that it would have given."""
    floor = _noise_floor(measured.gains, measured.noise_powers, TRACKING_FLOOR_SHARE)
    weights = 1 / ((measured.noise_powers + floor) * (1 + np.exp(-llrs)))
    offset_bins, drift_bins = fit_carrier(measured.gains, weights, sync.drift_bins, pull_in_bins, length)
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
        sync.drift_bins + drift_bins,
    )
    return better, _derotated(measured.gains, offset_bins, drift_bins) * _phasor(sync.cfo_per_sample * delay_samples)


# Acquisition.


def _fit_known(stream: Array, sync: Sync, sent: Array, pull_in_bins: float) -> tuple[Sync, Array]:
    measured = measure(matched_filter(stream, sync, *sent.shape), sent)
    return track(sync, measured, np.full(len(sent), MAX_LLR), pull_in_bins, sent.shape[1])[0], measured.snrs


def _advanced(sync: Sync, symbols: float, length: int) -> Sync:
    start_samples = sync.start_samples + symbols * SAMPLES_PER_CHIP * length * sync.clock_ratio
    cfo_per_sample = sync.cfo_per_sample + sync.drift_bins * symbols / (SAMPLES_PER_CHIP * length)
    return sync._replace(start_samples=start_samples, cfo_per_sample=cfo_per_sample)


def acquire(stream: Array, sync: Sync, modem: Modem) -> Sync | None:
    """Return the estimate that fits the whole lead-in, from one that fits its preamble; or None, if there is none."""
    length = modem.length
    lead_in = framing.lead_in(modem)
    for _ in range(2 if length < 1000 else 4):
        sync, _ = _fit_known(stream, sync, lead_in[:PREAMBLE_SYMBOLS], PREAMBLE_PULL_IN_BINS)
    # An offset of f whole bins has been taken for a delay, so the delimiter peaks at bin 2f.
    first_window = _advanced(sync, LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS - MAX_LATE_SYMBOLS, length)
    windows = matched_filter(stream, first_window, MAX_LATE_SYMBOLS + DELIMITER_SYMBOLS + MAX_EARLY_SYMBOLS, length)
    powers = _power(np.fft.fft(windows * lead_in[-1].conj()))
    snrs = powers / (powers.mean(axis=1, keepdims=True) + 1e-300)
    offsets_bins = range(-(length // 4) - 1, length // 4 + 2)
    peaks = [
        (snrs[window : window + DELIMITER_SYMBOLS, 2 * bins % length].sum(), window, bins)
        for window, bins in itertools.product(range(len(snrs) - DELIMITER_SYMBOLS + 1), offsets_bins)
    ]
    fits = []
    for score, window, bins in sorted(peaks, reverse=True)[:MAX_DELIMITER_HYPOTHESES]:
        if score > MIN_DELIMITER_SNR:
            moved = _advanced(sync, window - MAX_LATE_SYMBOLS + _delay_chips(bins, modem) / length, length)
            cfo_per_sample = moved.cfo_per_sample + bins / (SAMPLES_PER_CHIP * length * sync.clock_ratio)
            fits.append(_fit_known(stream, moved._replace(cfo_per_sample=cfo_per_sample), lead_in, PULL_IN_BINS))
    if not fits:
        return None
    sync, snrs = max(fits, key=lambda fit: evidence(fit[1]))
    preamble, sync_word, delimiter = np.split(snrs, [PREAMBLE_SYMBOLS, -DELIMITER_SYMBOLS])
    has_preamble = np.minimum(preamble, PREAMBLE_SNR_CAP).sum() >= MIN_PREAMBLE_SNR
    has_sync_word = sync_word.sum() >= MIN_SYNC_WORD_SNR
    min_delimiter_snr = np.clip(MIN_DELIMITER_SHARE * preamble.sum(), MIN_DELIMITER_SNR, CERTAIN_DELIMITER_SNR)
    return sync if has_preamble and has_sync_word and delimiter.sum() >= min_delimiter_snr else None


# Gain smoothing.


def gain_priors(gains: Array, noise_powers: Array, llrs: Array) -> tuple[Array, Array]:
    """Return each gain's mean given all the others, and how many measurements that mean is worth.

    The gain is a Gaussian process: a line with a slope that walks at random, at the likeliest of some Dopplers.
    """
    noise_powers = noise_powers + _noise_floor(gains, noise_powers, SMOOTHER_FLOOR_SHARE)
    variances = noise_powers + _power(gains) / (1 + np.exp(llrs))
    mean_power = (1 + np.sum(_power(gains) / variances)) / np.sum(1 / variances)
    t = np.arange(gains.size)
    earlier = np.minimum.outer(t, t)
    later = np.maximum.outer(t, t)
    fits = []
    for number, doppler in enumerate(2 * np.pi * np.array(DOPPLERS_PER_SYMBOL)):
        walk = earlier**2 * later / 2 - earlier**3 / 6
        covariance = mean_power * (1 + doppler**2 / 2 * earlier * later + PROCESS_NOISE * doppler**3 * walk)
        precision = np.linalg.inv(covariance + np.diag(variances))
        likelihood = np.linalg.slogdet(precision)[1] - np.vdot(gains, precision @ gains).real
        fits.append((likelihood - number, precision))
    _, precision = max(fits, key=lambda fit: fit[0])
    means = gains - precision @ gains / np.diag(precision)
    return means, noise_powers / (1 / np.diag(precision) - variances)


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
    windows = np.array([matched_filter(residual, Sync(start), count, length) for start in (0, SAMPLES_PER_CHIP / 2)])
    candidates = [(user, *found) for user, modem in enumerate(modems) for found in search(windows, modem)]
    for user, window, cell, _ in sorted(candidates, key=lambda candidate: -candidate[-1]):
        modem = modems[user]
        sync = acquire(residual, sync_of_cell(window, cell, modem), modem)
        if sync is None:
            continue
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
