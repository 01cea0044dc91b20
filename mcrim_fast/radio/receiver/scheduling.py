"""Scheduling: the order of the stages in one channel. Start reading the receiver at `Scheduler._step`.

The *horizon* is how far the search has come. Frames are decoded up to it and no further, so that none takes the
lead-in of a later one for its own symbols. It moves in steps of STEP_SYMBOLS. Here, symbols are the channel's longest.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.kernels.sync.search import OVERHANG_SYMBOLS
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver import acquisition, aliases, cancellation, duplicates
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.noise_floor import NoiseFloor
from mcrim_fast.radio.receiver.residual import Residual
from mcrim_fast.radio.receiver.search import STEP_SYMBOLS, Candidate, Search
from mcrim_fast.radio.receiver.stats import Outcome, Place, Stats
from mcrim_fast.support.arrays import Samples

MARGIN_SYMBOLS = 3  # for the pulse's tails, and for the starts that acquisition moves by parts of a symbol
# Past the horizon, the whole lead-in of the last candidate must have arrived.
LOOKAHEAD_SYMBOLS = LEAD_IN_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS + MARGIN_SYMBOLS
# So far before the horizon, the residual is searched again for the frames that stronger ones hid.
_LOOKBACK_SYMBOLS = STEP_SYMBOLS + thresholds.GRACE_SYMBOLS
MAX_DELAY_SYMBOLS = _LOOKBACK_SYMBOLS + LOOKAHEAD_SYMBOLS + MARGIN_SYMBOLS  # from a frame's end to its report
_KEPT_SYMBOLS = 3 * LEAD_IN_SYMBOLS  # before a frame: the search starts one lead-in earlier, and acquisition another
_FIRST_HORIZON_SYMBOLS = -2  # a frame may start with the stream, and its candidate before that


class Step(NamedTuple):
    """The frames after one step. They change with the next."""

    reported: list[FrameDecoder]  # those that have ended, decoded or not, and were not dropped
    active: list[FrameDecoder]
    noise_power: float  # of the channel, in a chip


class Scheduler:
    _step_symbols = STEP_SYMBOLS

    def __init__(
        self, searches: Sequence[Search], band: Band, method: str, phases: int, stats: Stats, noise_floor: NoiseFloor
    ) -> None:
        self._noise_floor = noise_floor
        self._band = band
        self._method = method
        self._phases = phases
        self._stats = stats
        self._samples_per_chip = band.pulse.samples_per_chip
        lengths_samples = [search.symbol_chips * self._samples_per_chip for search in searches]
        self._symbol_samples = max(lengths_samples)
        self._buffer = SampleBuffer(2 * MAX_DELAY_SYMBOLS * self._symbol_samples)
        self._residuals = {search: Residual(self._buffer, band, search.symbol_chips) for search in searches}
        self._longest = max(self._residuals.values(), key=lambda residual: residual.symbol_chips)
        # A frame that starts this far before the horizon still has the end of its lead-in within the lookback.
        self._lookback_samples = _LOOKBACK_SYMBOLS * self._symbol_samples + LEAD_IN_SYMBOLS * min(lengths_samples)
        self._horizon_samples = _FIRST_HORIZON_SYMBOLS * self._symbol_samples
        self._active: list[FrameDecoder] = []
        self._ended: list[FrameDecoder] = []  # kept while the search could find their residues

    def feed(self, samples: Samples) -> Iterator[Step]:
        self._buffer.append(samples)
        needed_samples = (self._step_symbols + LOOKAHEAD_SYMBOLS) * self._symbol_samples
        while self._buffer.end >= self._horizon_samples + needed_samples:
            yield self._step()
            self._free_memory()

    def flush(self) -> Iterator[Step]:
        while self._horizon_samples < self._buffer.end or self._active:
            yield self._step()

    def last_heard_samples(self) -> float:
        """Return where the latest frame ends. One whose length is unknown is taken to go on while it is active."""
        heard = [frame for frame in self._active + self._ended if acquisition.is_confirmed(frame)]
        if any(not frame.has_length and frame in self._active for frame in heard):
            return self._buffer.end
        return max((frame.end_samples for frame in heard), default=-math.inf)

    def _step(self) -> Step:
        """Move the horizon, search what it uncovers, decode the frames that are due, and end those that are over."""
        self._move_horizon()
        reported = []
        if any(map(self._is_due, self._active)):
            self._decode()
            reported = self._end_frames()
        # The end of the last step is probed again, as the frames in it have now been subtracted.
        probed_from = self._horizon_samples - (STEP_SYMBOLS + _KEPT_SYMBOLS) * self._symbol_samples
        frames = self._active + self._ended
        noise_power = self._noise_floor.follow(self._longest, probed_from, self._horizon_samples, frames)
        return Step(reported, self._active, noise_power)

    def _move_horizon(self) -> None:
        last_horizon = self._horizon_samples
        self._horizon_samples += self._step_symbols * self._symbol_samples
        forgotten_before = last_horizon - (_LOOKBACK_SYMBOLS + LEAD_IN_SYMBOLS) * self._symbol_samples
        self._ended = [frame for frame in self._ended if frame.tracked_end_samples > forgotten_before]
        self._search(last_horizon, [(last_horizon, self._horizon_samples)])

    def _search(self, earliest_samples: float, stretches: Sequence[tuple[float, float]]) -> list[FrameDecoder]:
        """Search at every spreading factor for lead-ins that touch a stretch. Return the frames that became active."""
        firsts, lasts = zip(*stretches, strict=True)
        start_samples = max(min(firsts) - LEAD_IN_SYMBOLS * self._symbol_samples, earliest_samples)
        end_samples = min(max(lasts), self._horizon_samples, self._buffer.end)
        first_chip = math.floor(start_samples / self._samples_per_chip)
        stop_chip = math.ceil(end_samples / self._samples_per_chip)
        if stop_chip <= first_chip:
            return []
        symbols = math.ceil((stop_chip - first_chip) / self._longest.symbol_chips) + OVERHANG_SYMBOLS
        chips = self._longest.receive_coarsely(first_chip, symbols)
        rows = np.array(stretches, float)
        candidates = [
            (candidate, residual)
            for search, residual in self._residuals.items()
            for candidate in search.candidates(chips, first_chip, stop_chip, rows, self._samples_per_chip)
        ]
        candidates.sort(key=lambda entry: -entry[0].score)  # so that each is acquired with stronger lead-ins subtracted
        known_count = len(self._active)
        for candidate, residual in candidates:
            self._admit(candidate, residual)
        return self._active[known_count:]

    def _admit(self, candidate: Candidate, residual: Residual) -> None:
        """Make a candidate an active frame, or count why not."""
        self._stats.count_candidate()
        acquirer = candidate.acquirer
        frame = acquirer.acquire(residual, candidate.sync)
        if isinstance(frame, Outcome):
            self._count(frame, candidate.sync.start_samples, acquirer.modem.sf, acquirer.user)
            return
        reason = duplicates.reason_to_refuse(frame, self._active + self._ended)
        if reason is not None:
            self._count(reason, frame.sync.start_samples, frame.sf, frame.user)
            return
        if self._method != "direct":
            frame.subtract_lead_in()
        self._active.append(frame)

    def _is_due(self, frame: FrameDecoder) -> bool:
        """Return whether a frame is to be decoded now.

        A *young* frame waits, so that it can be decoded in one go. It is young while it has fewer than GRACE_SYMBOLS
        before the horizon, and the next step's lookback would still cover its start.
        """
        if frame.is_decoded:
            return False
        next_horizon = self._horizon_samples + STEP_SYMBOLS * self._symbol_samples
        covered_from = next_horizon - self._lookback_samples + LEAD_IN_SYMBOLS * self._symbol_samples
        young_from = self._horizon_samples - thresholds.GRACE_SYMBOLS * frame.symbol_samples
        return frame.sync.start_samples < max(covered_from, young_from)

    def _decode(self) -> None:
        """Decode the active frames, search the residual that they leave, and go round again while that finds more."""
        self._cancel(self._active, self._horizon_samples)
        if self._method == "direct":
            return
        subtracted = self._active
        for _ in range(thresholds.MAX_RESIDUAL_SEARCHES):
            changed = [(frame.sync.start_samples, frame.tracked_end_samples) for frame in subtracted]
            self._withdraw_mistaken()
            found = self._search(self._horizon_samples - self._lookback_samples, changed)
            if not found:
                return
            self._cancel(found, self._horizon_samples)
            subtracted = found

    def _withdraw_mistaken(self) -> None:
        """Give back what has turned out to be no lead-in. Its preamble may be true, and lead the search to a frame."""
        doubtful = [frame for frame in self._active if not acquisition.is_confirmed(frame)]
        mistaken = [frame for frame in doubtful if not acquisition.has_lead_in(frame)]
        self._active = [frame for frame in self._active if frame not in mistaken]
        for frame in mistaken:
            frame.add_back()
            self._count(Outcome.UNCONFIRMED, frame.sync.start_samples, frame.sf, frame.user)

    def _cancel(self, changed: Sequence[FrameDecoder], up_to_samples: float) -> None:
        if self._method == "joint":
            cancellation.run_jointly(self._active, changed, self._is_due, up_to_samples)
        else:
            phases = self._phases if self._method == "pd-sic" else None
            cancellation.run_once(self._active, phases, up_to_samples)

    def _end_frames(self) -> list[FrameDecoder]:
        """End the frames that are decoded or past their grace, and return those to report."""
        deadline_samples = self._horizon_samples - thresholds.GRACE_SYMBOLS * self._symbol_samples
        everyone = self._active
        ending = [frame for frame in everyone if frame.is_decoded or frame.end_samples <= deadline_samples]
        self._active = [frame for frame in everyone if frame not in ending]
        ending.sort(key=lambda frame: (not frame.is_decoded, -frame.amplitude))  # of duplicates, the first is kept
        reported = []
        for frame in ending:
            if not frame.is_decoded:
                frame.time_out()
            reason = self._reason_to_drop(frame, everyone)
            if reason is None:
                reported.append(frame)
            else:
                self._count(reason, frame.sync.start_samples, frame.sf, frame.user)
            self._ended.append(frame)
        return reported

    def _reason_to_drop(self, frame: FrameDecoder, everyone: Sequence[FrameDecoder]) -> Outcome | None:
        if not acquisition.is_confirmed(frame):
            return Outcome.UNCONFIRMED
        if duplicates.adds_nothing(frame, self._ended, self._active):
            return Outcome.SAME_SENDER
        if aliases.is_out_of_range(frame, everyone):
            return Outcome.OUT_OF_RANGE
        return None

    def _count(self, outcome: Outcome, start_samples: float, sf: int, user: int) -> None:
        time_s = start_samples / self._band.working_rate
        self._stats.count_outcome(outcome, Place(time_s, self._band.offset_hz, sf, user))

    def _free_memory(self) -> None:
        for frame in self._ended:
            frame.free_samples()
        starts = [self._horizon_samples, *(frame.sync.start_samples for frame in self._active)]
        self._buffer.keep_from(min(starts) - _KEPT_SYMBOLS * self._symbol_samples)
