"""Decoding one frame: its lock, its symbols so far, and what has been subtracted for it."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.gateway.track import Track
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync import acquisition, tracking
from mcrim_fast.kernels.sync.tracking import Lock
from mcrim_fast.modem import core_of
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.frame import LEAD_IN, PREAMBLE, Framing, Header
from mcrim_fast.radio.receiver import aliases
from mcrim_fast.radio.receiver.cancellation import Residual, Wave
from mcrim_fast.support.arrays import Floats, Indices, Samples

_FIRST_REACH, _REACH = 0.1, 0.06  # bins by which a fit may move the carrier
_GROWTH = 4  # a lock is trusted for this many times the symbols that it was fitted to
_SWEEPING_GROWTH = 2
_MAX_BLIND = 128  # symbols that are followed without a header
_MIN_SYMBOL_SNR = 6
_MAX_LISTS, _RIVALS = 3, 24  # for one frame; for each symbol
_MAX_JUMPS, _MISREAD_SNR = 2, 35  # symbols as strong as that are not lost to noise
_ECHO_CHIPS = [chips for chips in range(-6, 7) if chips]
_CERTAIN = np.float32(MAX_LLR)
_NO_ODDS = np.empty(0, np.float32)
_NO_MODEL = np.empty((0, 0), np.complex64)


class _Path(NamedTuple):
    """A frame as it is heard at one delay."""

    lock: Lock
    heard: Samples
    indices: Indices  # of the symbols after the known ones
    snrs: Floats  # of all symbols


class FrameDecoder:
    """Symbols count from the start of the lead-in."""

    def __init__(self, residual: Residual, user: int, framing: Framing, lock: Lock) -> None:
        self._residual = residual
        self._framing = framing
        self._modem = framing.modem
        self.sf = framing.modem.sf
        self.user = user
        self.lock = lock
        self.symbol = residual.symbol
        self.header: Header | None = None
        self.content: bytes | None = None
        self.symbols: int | None = None  # of the whole frame, once the header is read
        self._detector = core_of(framing.modem).likelihood
        # Of the symbols after the lead-in: the certain ones, and then the others.
        self._known = self._indices = np.empty((0, self._modem.tones), np.int64)
        self._tried: set[bytes] = set()
        self._lists = self._jumps = self.fits = 0  # how often each remedy was used
        self._wave: Wave | None = None
        heard = self._heard_lead_in = residual.listen(lock, LEAD_IN)
        self._lead_in: tuple[Lock, Samples] | None = lock, np.empty_like(heard)
        self._refit(heard, _NO_ODDS, _FIRST_REACH, self._lead_in[1])
        self.strength = sum(map(abs, self._gains.tolist())) / LEAD_IN / residual.length**0.5  # of a chip

    def position(self, symbols: float) -> float:
        return self.lock.start + symbols * self.symbol * self.lock.stretch

    @property
    def end(self) -> float:
        """Of the frame; or of its header, while that is unread."""
        return self.position(self.symbols or self._framing.body_start)

    @property
    def snrs(self) -> Floats:
        return tracking.evidence(self._gains, self._noises)

    @property
    def is_real(self) -> bool:
        """Other chirps can pass for a lead-in, but not for all of it; and not once they are taken off."""
        if self.header is not None:
            return True
        present = self.snrs[:LEAD_IN] > _MIN_SYMBOL_SNR
        return bool(present[PREAMBLE:].all() and present.sum() >= LEAD_IN - 1)

    @property
    def is_alias(self) -> bool:
        """Whether it stayed unread because its lock is at an alias of the true carrier."""
        if self.content is not None:
            return False
        return aliases.is_alias(self._heard_lead_in, self._framing.lead_in, has_header=self.header is not None)

    @property
    def mean_frequency(self) -> float:
        return acquisition.later(self.lock, self.reached / 2, self._residual.timing).frequency

    def reachable(self, horizon: float) -> int:
        """How many of its symbols end before this position."""
        count = max(int((horizon - self.lock.start) / (self.symbol * self.lock.stretch)), self.reached)
        return min(count, self.symbols or max(_MAX_BLIND, self._framing.body_start))

    def _trusted(self, horizon: float) -> int:
        """How many of those its lock can be trusted for."""
        return min(self.reachable(horizon), (_SWEEPING_GROWTH if self.lock.sweep else _GROWTH) * self.reached)

    def next_front(self, horizon: float) -> float:
        """How far the next visit will hear it."""
        return self.position(self._trusted(horizon))

    def damaged_payload(self) -> bytes:
        if self.header is None or self.content is not None or self.reached != self.symbols:
            return b""
        return self._framing.damaged_body(self.header, self._indices)

    def snr_db(self) -> float:
        """Against what is left once this frame and the others are taken off."""
        gains = self._gains
        noise = self.noise
        signal = float(np.vdot(gains, gains).real) / gains.size - noise
        if self._wave is not None and self.content is not None:
            left = self._residual.listen(self.lock, self.reached)
            noise = float(np.vdot(left, left).real) / left.size
        return 10 * math.log10(min(max(signal / self._residual.length / max(noise, 1e-36), 1e-4), 1e10))

    def restore(self) -> None:
        if self._wave is not None:
            self._residual.restore(self._wave)
            self._wave = None

    def retire(self) -> None:
        """Free its samples. What it says of itself stays."""
        self._wave = self._lead_in = None
        self._heard_lead_in = _NO_MODEL

    def subtract_lead_in(self) -> None:
        self._wave = self._lead_in and self._residual.subtract(*self._lead_in)
        self._lead_in = None

    @property
    def is_stuck(self) -> bool:
        """All of its next block has been heard, and could not be read."""
        return self.content is None and self.reached >= (self.symbols or self._framing.body_start)

    @property
    def deserves_a_list(self) -> bool:
        llrs = self._odds[LEAD_IN + len(self._known) : self.symbols or self._framing.body_start]
        return self._lists < _MAX_LISTS and self._framing.is_hopeful(self.header, llrs)

    def visit_jointly(self, horizon: float, listing: bool = False) -> None:
        """Decide again with the neighbours' gains, and subtract the expectation; or the frame itself, if it is read."""
        self._lists = self._lists + listing
        rivals = None
        lock = self.lock
        heard = self._listen(horizon)
        first = LEAD_IN + len(self._known)
        indices = self._known[:0]
        llrs = _NO_ODDS
        model = np.empty_like(heard)
        if len(heard) > first:
            bins, y = self._detector.shortlist(heard[first:])
            known = (self._gains, self._noises, self._odds), self._framing.sender.tones, self._detector.overlaps
            indices = np.empty((len(bins), self._modem.tones), np.int64)
            costs = np.empty((len(bins) if listing else 0, self._modem.tones, bins.shape[1]), np.float32)
            llrs = frame_iteration.decide(heard, bins, y, *known, model, indices, costs)
            rivals = ListCandidates.best(indices, bins, costs, _RIVALS) if listing else None
        llrs = self._read(indices, llrs, rivals)
        if self.content is None:
            self._refit(heard, llrs, _REACH, model)
            self._wave = self._residual.subtract(lock, model[: self.reached])
        else:
            self._refit(heard, llrs)
            self.subtract_exactly()

    def follow_echo(self) -> bool:
        """In a fade, another path can become the strongest. Read each symbol on the better of two, and go with it."""
        first = LEAD_IN + len(self._known)
        if self._jumps == _MAX_JUMPS or self.snrs[first:].mean() < _MISREAD_SNR:
            return False
        self._jumps += 1
        wave = self._wave
        self.restore()
        own = self._path(0)
        known = self._known_chips()
        echo = max(
            _ECHO_CHIPS, key=lambda late: frame_iteration.snrs_of(np.roll(own.heard[:first], -late), known).sum()
        )
        other = max(map(self._path, {-1, 1, echo}), key=lambda path: tracking.total_evidence(path.snrs))
        gained = tracking.total_evidence(other.snrs[first:]) - tracking.total_evidence(own.snrs[first:])
        best = other if gained > 1 else own
        lead = np.log((other.snrs[first:] + 1) / (own.snrs[first:] + 1))
        self.lock = best.lock
        indices = np.where(lead[:, None] > 0, other.indices, own.indices)
        self._refit(best.heard, self._read(indices, 4 * np.abs(lead)))
        if self.content is not None:
            self.subtract_exactly()
        else:
            self._wave = wave and self._residual.subtract_again(wave)
        return True

    def _known_chips(self) -> Samples:
        return frame_iteration.chips_of(self._framing.sender, self._known, self._known[:0])

    def _path(self, chips: int) -> _Path:
        lock = self.lock._replace(start=self.lock.start + chips * self._residual.pulse.samples_per_chip)
        heard = self._residual.listen(lock, self.reached)
        indices = self._detector.detect(heard[LEAD_IN + len(self._known) :])
        sent = frame_iteration.chips_of(self._framing.sender, self._known, indices)
        return _Path(lock, heard, indices, frame_iteration.snrs_of(heard, sent))

    def visit_once(self, horizon: float, phases: int | None) -> None:
        """Decide with the modem's detector; then, given `phases`, cancel as the paper's Algorithm 1 does."""
        while True:
            lock = self.lock
            heard = self._listen(horizon)
            first = LEAD_IN + len(self._known)
            windows = heard[first:]
            rows = np.arange(len(heard) - first)
            model = np.empty_like(heard)
            track = Track(self._modem, rows * self._modem.length, np.zeros_like(rows))
            peaks = track.find_peaks(windows.reshape(-1), rows)
            weakest = np.abs(peaks).min(axis=1)
            llrs = self._read(np.sort(track.indices), _CERTAIN * weakest / weakest.max(initial=1e-20))
            self._refit(heard, llrs, _REACH, model)
            if self.content is not None or self.reached == self.reachable(horizon):
                break
        if phases is not None:
            left = windows.copy()
            track.cancel_by_phase(left.reshape(-1), rows, peaks, phases)
            model[first:] = windows - left
            self._wave = self._residual.subtract(lock, model[: self.reached])

    def _listen(self, horizon: float) -> Samples:
        self.restore()
        return self._residual.listen(self.lock, self._trusted(horizon))

    def _read(self, indices: Indices, llrs: Floats, rivals: ListCandidates | None = None) -> Floats:
        """Read the header and the body if these decisions allow it; returns log odds of those that stay uncertain."""
        framing = self._framing
        count = self._framing.body_start - LEAD_IN
        if self.header is None and len(indices) >= count:
            self.header = framing.read_header(indices[:count], llrs[:count], rivals and rivals.of(slice(count)))
            if self.header is not None:
                self.symbols = framing.symbols(self.header)
                self._known = framing.header_indices(self.header)
                body = slice(count, self.symbols - LEAD_IN)
                indices = indices[body]
                llrs = llrs[body]
                rivals = None  # the body's turn comes once the header has improved the lock
        if self.header is not None and framing.body_start + len(indices) == self.symbols:
            self.content = framing.read_body(self.header, indices, llrs, self._tried, rivals)
            if self.content is not None:
                self._known = np.concatenate([self._known, framing.body_indices(self.header, self.content)])
                indices = indices[:0]
                llrs = llrs[:0]
        self._indices = indices
        return llrs

    def _refit(self, heard: Samples, llrs: Floats, reach: float = _REACH, model: Samples = _NO_MODEL) -> None:
        """Fit the lock to all symbols so far; `model` takes the certain ones, as they were heard."""
        symbols = heard, self._framing.sender, self._known, self._indices, llrs
        count = LEAD_IN + len(self._known) + len(self._indices)
        findings = np.empty(count, np.complex64), np.empty(count, np.float32), np.empty(count, np.float32)
        lock, noise = frame_iteration.learn(*symbols, self.lock, reach, self._residual.timing, model, findings)
        self.lock = Lock(*lock)
        self._gains, self._noises, self._odds = findings
        self.reached, self.noise = self._gains.size, noise  # the noise per chip, of all else that was heard
        self.front = self.position(self.reached)

    def subtract_exactly(self) -> None:
        """For a frame that has been read. Doing so again helps once others have been taken off."""
        self.restore()
        self.fits += 1
        self._wave = self._residual.subtract(self.lock, self._known_chips(), fitted=True)
