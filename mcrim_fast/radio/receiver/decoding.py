"""One frame: its state, its sync estimate, its symbols so far, and what has been subtracted for it."""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import symbol_gains
from mcrim_fast.kernels.estimation.delay_line import ONE_PATH
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.estimate import JUMP_DELAY_SAMPLES, SyncEstimate, unpacked
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.frame import CrcTries, Framing, Message
from mcrim_fast.radio.receiver.frame_state import WITH_HEADER, Event, FrameState, next_state
from mcrim_fast.radio.receiver.residual import NO_WAVE, Residual
from mcrim_fast.radio.receiver.stats import Remedy
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

NO_LLRS = np.empty(0, np.float32)
_NO_CHIPS = np.empty((0, 0), np.complex64)
_MIN_REPORTED_SNR = 1e-4  # so that a packet's SNR in dB is finite, also in digital silence
_MAX_REPORTED_SNR = 1e10


class FrameDecoder:
    """A frame from its acquisition on. A subclass for each code judges its symbols, and decodes them.

    Symbols count from the start of the lead-in. After that come the *known* ones, which have passed a CRC, and then the
    ones that are only *decided*.
    """

    # What `track` has measured of each symbol so far.
    tracked_symbols: int
    noise_power: float
    gains: Samples
    noise_powers: Floats
    llrs: Floats

    def __init__(self, residual: Residual, user: int, framing: Framing, sync: SyncEstimate) -> None:
        self.residual = residual
        self.framing = framing
        self.user = user
        self.sf = framing.modem.sf
        self.symbol_samples = residual.symbol_samples
        self._enter(FrameState.LEAD_IN)
        self.sync = sync
        self.block_end_symbols = framing.body_start  # the header's end; or the frame's, once it has a length
        self.known = np.empty((0, framing.modem.tones), np.int64)
        self.decided = self.known
        self.remedies: list[Remedy] = []  # those that were tried, in order
        self.path_fits = 0
        self.is_fitted = False  # whether it has been subtracted as it was sent
        self.recounts = 0  # of the whole symbols in its jumps
        self._noise_powers_seen: dict[tuple[Remedy, FrameState, bool], float] = {}
        self.has_echoes = False  # whether each iteration is to estimate its paths
        self.profile = ONE_PATH  # of the last iteration
        self._crc_tries = CrcTries()
        self._subtracted = NO_WAVE
        self.received_lead_in = residual.receive(sync, LEAD_IN_SYMBOLS)
        self.acquired_sync = sync
        self._lead_in_model = np.empty_like(self.received_lead_in)
        self.track(self.received_lead_in, NO_LLRS, self._lead_in_model)
        mean_gain = sum(map(abs, self.gains.tolist())) / LEAD_IN_SYMBOLS
        self.amplitude = mean_gain / residual.symbol_chips**0.5  # of a chip, so that it compares across sf

    def _advance(self, event: Event) -> None:
        self._enter(next_state(self.state, event))

    def _enter(self, state: FrameState) -> None:
        self.state = state
        self.is_decoded = state is FrameState.DECODED
        self.has_header = state in WITH_HEADER

    @property
    def has_length(self) -> bool:
        return self.block_end_symbols > self.framing.body_start

    @property
    def max_symbols(self) -> int:
        if self.has_length:
            return self.block_end_symbols
        return max(thresholds.MAX_HEADERLESS_SYMBOLS, self.block_end_symbols)

    @property
    def is_stuck(self) -> bool:
        """Whether all symbols of its present block have been decided, and the block did not decode."""
        return not self.is_decoded and self.tracked_symbols >= self.block_end_symbols

    @property
    def first_decided(self) -> int:
        return LEAD_IN_SYMBOLS + len(self.known)

    @property
    def snrs(self) -> Floats:
        return symbol_gains.snrs(self.gains, self.noise_powers)

    def position_samples(self, symbols: float) -> float:
        """Return where a symbol begins that lies after all jumps."""
        sync = self.sync
        delay_samples = sync.jumps[-1, JUMP_DELAY_SAMPLES].item() if sync.jumps.size else 0.0
        return sync.start_samples + symbols * self.symbol_samples * sync.clock_ratio + delay_samples

    @property
    def end_samples(self) -> float:
        """The end of the frame; or that of its header, while its length is unknown."""
        return self.position_samples(self.block_end_symbols)

    def available_symbols(self, horizon_samples: float) -> int:
        """Return how many of its symbols end before the horizon."""
        symbols = int((horizon_samples - self.position_samples(0)) / (self.symbol_samples * self.sync.clock_ratio))
        return min(max(symbols, self.tracked_symbols), self.max_symbols)

    def trusted_symbols(self, horizon_samples: float) -> int:
        """Return how many of the available symbols the sync estimate can be extrapolated to."""
        symbols = min(self.available_symbols(horizon_samples), thresholds.GROWTH_FACTOR * self.tracked_symbols)
        wander_edges = self.sync.wander_bins.size
        return self._within_sight(symbols, wander_edges - 1) if wander_edges else symbols

    def _within_sight(self, symbols: int, foreseen_symbols: int) -> int:
        """Cut symbols down to those foreseen. Past a header that failed, the frame may be over, so steps grow."""
        past_block = max(self.tracked_symbols - self.block_end_symbols, 0)
        return min(symbols, max(foreseen_symbols, self.tracked_symbols + past_block // 2))

    def receive(self, horizon_samples: float) -> Samples:
        """Add the frame back, and return the chips of as many symbols as its carrier and paths can be foreseen for."""
        self.add_back()
        symbols = self.trusted_symbols(horizon_samples)
        if self.has_echoes:
            sent = self.chips_with(self.decided)
            self.profile = self.residual.profile_of(self.sync, sent, symbols, self.gains, self.llrs)
            symbols = self._within_sight(symbols, len(self.profile) - 2) if len(self.profile) else symbols
        return self.residual.receive(self.sync, symbols, self.profile)

    def has_news_for(self, remedy: Remedy) -> bool:
        """Return True at the first call, and again once the frame has its header, its RAKE or far less noise."""
        look = remedy, self.state, self.has_echoes
        if self.noise_power >= thresholds.NEW_LOOK_NOISE_RATIO * self._noise_powers_seen.get(look, math.inf):
            return False
        self._noise_powers_seen[look] = self.noise_power
        return True

    @property
    def sync_as_acquired(self) -> SyncEstimate:
        """The lead-in's estimate, which no later echo or jump has led astray; but with all of a carrier's wander."""
        acquired = self.acquired_sync
        if not acquired.wander_bins.size:
            return acquired
        return self.sync._replace(start_samples=acquired.start_samples, clock_ratio=acquired.clock_ratio)

    def resume(self, symbols: int, sync: SyncEstimate) -> None:
        """Forget the decisions from this symbol on, and what they said of the carrier. Go on with this estimate."""
        self.tracked_symbols = min(max(symbols, self.first_decided), self.tracked_symbols)
        kept = slice(self.tracked_symbols)
        self.gains = self.gains[kept]
        self.noise_powers = self.noise_powers[kept]
        self.llrs = self.llrs[kept]
        self.decided = self.decided[: self.tracked_symbols - self.first_decided]
        self.sync = sync._replace(wander_bins=sync.wander_bins[: self.tracked_symbols + 2])

    def iterate(self, horizon_samples: float) -> None:
        """Judge its symbols anew, and subtract their expectation; or the frame itself, if it now decodes."""
        raise NotImplementedError

    def makes_progress(self, horizon_samples: float) -> bool:
        """Iterate, and return whether that gained enough to be worth another iteration."""
        had_header = self.has_header
        tracked_symbols = self.tracked_symbols
        noise_power = self.noise_power
        self.iterate(horizon_samples)
        got_further = self.is_decoded or self.has_header != had_header or self.tracked_symbols != tracked_symbols
        return got_further or self.noise_power < thresholds.PROGRESS_NOISE_RATIO * noise_power

    def decode_once(self, phases: int | None, horizon_samples: float) -> None:
        """Take its one turn in a method of the paper. Without `phases` it is not subtracted."""
        raise NotImplementedError

    def ask_for_list(self) -> bool:
        """Let the next iteration use list decoding, if that could help. Return whether it will."""
        return False

    def message(self) -> Message:
        """Return what it carries, as far as that is known."""
        raise NotImplementedError

    def time_out(self) -> None:
        self._advance(Event.TIMED_OUT)

    def track(self, received: Samples, llrs: Floats, model: Samples = _NO_CHIPS) -> None:
        """Measure all symbols so far, and fit the sync estimate to them. `model` takes all but the decided."""
        self.tracked_symbols = self.first_decided + len(self.decided)
        self.gains = np.empty(self.tracked_symbols, np.complex64)
        self.noise_powers = np.empty(self.tracked_symbols, np.float32)
        self.llrs = np.empty(self.tracked_symbols, np.float32)
        fitted = frame_iteration.track(
            received,
            self.framing.sender,
            self.known,
            self.decided,
            llrs,
            self.sync,
            self.residual.timing,
            model,
            (self.gains, self.noise_powers, self.llrs),
        )
        self._take_fit(fitted, self.noise_powers.tolist())

    def _take_fit(self, packed_sync: Doubles, noise_powers: list[float]) -> None:
        self.sync = unpacked(packed_sync)
        self.noise_power = sum(noise_powers) / self.tracked_symbols
        self.tracked_end_samples = self.position_samples(self.tracked_symbols)

    def chips_with(self, decided: Indices) -> Samples:
        """Return the chips that were sent, if these symbols follow the known ones."""
        return frame_iteration.chips_of(self.framing.sender, self.known, decided)

    def subtract_lead_in(self) -> None:
        self._subtracted = self.residual.subtract(self.acquired_sync, self._lead_in_model)

    def subtract_model(self, sync: SyncEstimate, model: Samples) -> None:
        """Subtract the expected chips of the tracked symbols. `sync` is the estimate at which they were received."""
        self._subtracted = self.residual.subtract(sync, model[: self.tracked_symbols], self.profile)

    def subtract_decoded(self) -> None:
        """Subtract the frame as it was sent, through a fit of its amplifier and its paths."""
        self.add_back()
        self.path_fits += 1
        self._subtracted = self.residual.subtract(self.sync, self.chips_with(self.decided), fit_paths=True)
        self.is_fitted = True

    def add_back(self) -> None:
        """Undo its last subtraction, so that the residual holds this frame again."""
        if self._subtracted.samples.size:
            self.residual.add_back(self._subtracted)
            self._subtracted = NO_WAVE
            self.is_fitted = False

    @contextlib.contextmanager
    def added_back(self) -> Iterator[None]:
        """Let the residual hold this frame for a while."""
        self.residual.add_back(self._subtracted)
        yield
        self.residual.subtract_again(self._subtracted)

    def free_samples(self) -> None:
        """Keep only what tells a later candidate that it is a duplicate."""
        self._subtracted = NO_WAVE
        self.received_lead_in = self._lead_in_model = _NO_CHIPS

    @property
    def _measured_gains(self) -> Samples:
        """The gains that have no more noise than a chip."""
        return self.gains

    def _chip_power(self) -> float:
        if self.is_fitted:  # what was subtracted for it has the power of all its paths
            wave = self._subtracted.samples
            return float(np.vdot(wave, wave).real) / (self.tracked_symbols * self.symbol_samples)
        gains = self._measured_gains
        energy = float(np.vdot(gains, gains).real) / gains.size - self.noise_power
        return energy / self.residual.symbol_chips

    def snr_db(self, channel_noise_power: float) -> float:
        """Return its power over the channel's noise, which cannot be more than all that lies under the frame."""
        noise_power = min(channel_noise_power, self.noise_power)
        snr = self._chip_power() / max(noise_power, 1e-36)
        return 10 * math.log10(min(max(snr, _MIN_REPORTED_SNR), _MAX_REPORTED_SNR))


def strongest_first(frames: Iterable[FrameDecoder]) -> list[FrameDecoder]:
    return sorted(frames, key=lambda frame: -frame.amplitude)


def undecoded_over(frame: FrameDecoder, others: Iterable[FrameDecoder]) -> list[FrameDecoder]:
    """Return the undecoded frames whose tracked symbols overlap this one's in time. It may be among them itself."""
    start, end = frame.sync.start_samples, frame.tracked_end_samples
    overlapping = [other for other in others if other.sync.start_samples < end and start < other.tracked_end_samples]
    return [other for other in overlapping if not other.is_decoded]
