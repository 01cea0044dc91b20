"""Scheduling: when to search one channel, which frames to visit, and when a frame is done with.

The *horizon* is how far the search has come. Frames are decoded up to it and no further, so that none takes the
lead-in of a later one for its own symbols. It moves in steps of `search.HOP` of the longest symbols.
"""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mcrim_fast.dsp.pulse import Pulse
from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.kernels.sync.preambles import OVERHANG
from mcrim_fast.radio.frame import LEAD_IN
from mcrim_fast.radio.receiver import search
from mcrim_fast.radio.receiver.cancellation import Residual
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.support.arrays import Samples

# In the longest symbols.
_GRACE = 48  # a frame that has ended may still be read while those over it clear
_LOOKBACK = search.HOP + _GRACE  # how far back the remainder is searched for weaker frames
MAX_DELAY = _LOOKBACK + search.LOOKAHEAD + 3  # from a frame's end to its report

_MAX_PASSES = 30
_MAX_SEARCHES = 4
_MAX_FITS = 3  # of one frame's echoes
_MAX_AT_ONCE = 3  # unread frames of one user that overlap
_TRACE, _ECHO = 0.02, 0.3  # the amplitude that a subtracted frame may leave: anywhere, and at its own start
_PROGRESS = 0.97  # a visit that finds the noise down to this share is worth another round
COUNTERS = ("out_of_range",)


class Step(NamedTuple):
    """What one step leaves. The frames change with the next."""

    ended: list[FrameDecoder]  # read or not
    under_way: list[FrameDecoder]


def _overlapping(frame: FrameDecoder, others: Sequence[FrameDecoder]) -> list[FrameDecoder]:
    """Those that are still unread."""
    start = frame.lock.start
    front = frame.front
    return [o for o in others if o.content is None and o.lock.start < front and start < o.front]


def _neighbours(frame: FrameDecoder, others: Sequence[FrameDecoder]) -> list[FrameDecoder]:
    """The same sender's frames of about the same start."""
    user = frame.user
    start = frame.lock.start
    reach = LEAD_IN * frame.symbol
    return [o for o in others if o.user == user and o.sf == frame.sf and abs(o.lock.start - start) < reach]


def _is_out_of_range(frame: FrameDecoder, others: Sequence[FrameDecoder]) -> bool:
    """Subtracting an alias fills the whole band, so what is found beside one does not give itself away."""
    suspects = [frame] if frame.header else [frame, *_neighbours(frame, others)]
    return any(suspect.is_alias for suspect in suspects)


class Scheduler:
    def __init__(self, searches: Sequence[search.Search], pulse: Pulse, method: str, phases: int) -> None:
        self._method = method
        self._phases = phases
        self._chip = pulse.samples_per_chip
        self._window = SampleBuffer(2 * MAX_DELAY * max(finder.length for finder in searches) * self._chip)
        self._searches = {finder: Residual(self._window, pulse, finder.length) for finder in searches}
        self._coarsest = max(self._searches.values(), key=lambda residual: residual.symbol)
        self._longest = self._coarsest.symbol
        # How far before the horizon a frame may be found to start: its lead-in then ends within the lookback.
        self._reach = _LOOKBACK * self._longest + LEAD_IN * min(finder.length for finder in searches) * self._chip
        self._horizon = -2 * self._longest  # a frame may start with the stream
        self.counts: collections.Counter[str] = collections.Counter()
        self._unread: list[FrameDecoder] = []
        self._done: list[FrameDecoder] = []  # kept while the search could find their traces

    def feed(self, samples: Samples) -> Iterator[Step]:
        self._window.append(samples)
        while self._window.end >= self._horizon + (search.HOP + search.LOOKAHEAD) * self._longest:
            yield self._step()
            for frame in self._done:
                frame.retire()
            starts = self._horizon, *(frame.lock.start for frame in self._unread)
            self._window.keep_from(min(starts) - 3 * LEAD_IN * self._longest)

    def flush(self) -> Iterator[Step]:
        while self._horizon < self._window.end or self._unread:
            yield self._step()

    def _step(self) -> Step:
        before = self._horizon
        self._horizon = self._horizon + search.HOP * self._longest
        oldest = before - (_LOOKBACK + LEAD_IN) * self._longest
        self._done = [frame for frame in self._done if frame.front > oldest]
        self._admit(before, self._horizon)
        if not self._due(self._unread):
            return Step([], self._unread)
        self._decode()
        last_call = self._horizon - _GRACE * self._longest
        ended = [frame for frame in self._unread if frame.content is not None or frame.end <= last_call]
        self._unread = [frame for frame in self._unread if frame not in ended]
        reported = []
        for frame in sorted(ended, key=lambda frame: (frame.content is None, -frame.strength)):
            if frame.is_real and not self._is_echo(frame):
                if _is_out_of_range(frame, ended + self._unread):
                    self.counts["out_of_range"] += 1
                else:
                    reported.append(frame)
            self._done.append(frame)
        return Step(reported, self._unread)

    def _due(self, frames: Iterable[FrameDecoder]) -> set[FrameDecoder]:
        """Young frames wait, to be decoded in one go, while the next search can still reach under them."""
        oldest = self._horizon + (search.HOP + LEAD_IN) * self._longest - self._reach
        unread = (frame for frame in frames if frame.content is None)
        return {frame for frame in unread if frame.lock.start < max(oldest, self._horizon - _GRACE * frame.symbol)}

    def _is_echo(self, frame: FrameDecoder) -> bool:
        """Whether a neighbour is reported, or will be, to which this frame adds nothing."""
        done = _neighbours(frame, self._done)
        if frame.content is None:
            return bool(done) or any(other.strength > frame.strength for other in _neighbours(frame, self._unread))
        return any((other.header, other.content) == (frame.header, frame.content) for other in done)

    def _is_new(self, frame: FrameDecoder) -> bool:
        """Not a known frame again, nor the trace that subtracting one leaves, nor one lead-in too many."""
        neighbours = _neighbours(frame, self._unread + self._done)
        for other in neighbours:
            same_start = abs(other.lock.start - frame.lock.start) < 4 * self._chip
            same_carrier = abs(other.lock.frequency - frame.lock.frequency) < 1.5 / frame.symbol
            if (same_start and same_carrier) or frame.strength < (_ECHO if same_start else _TRACE) * other.strength:
                return False
        return sum(other.content is None for other in neighbours) < _MAX_AT_ONCE

    def _admit(self, start: float, end: float) -> list[FrameDecoder]:
        """Search between these positions, at every spreading factor; the clearest preambles come first."""
        first, stop = math.floor(start / self._chip), math.ceil(min(end, self._window.end) / self._chip)
        if stop <= first:
            return []
        symbols = -((first - stop) // self._coarsest.length) + OVERHANG
        chips = self._coarsest.glance(first, symbols)
        candidates = [
            (candidate, finder, residual)
            for finder, residual in self._searches.items()
            for candidate in finder.candidates(residual, chips, first, stop)
        ]
        found = []
        for candidate, finder, residual in sorted(candidates, key=lambda entry: -entry[0].score):
            lock = finder.lock_on(residual, candidate)
            frame = lock and FrameDecoder(residual, candidate.user, finder.framings[candidate.user], lock)
            if frame and search.is_lead_in(frame.snrs.tolist()) and self._is_new(frame):
                if self._method != "direct":
                    frame.subtract_lead_in()
                self._unread.append(frame)
                found.append(frame)
        return found

    def _decode(self) -> None:
        """Visit the frames, search what they leave, and go round again while that finds more."""
        changed = self._unread
        for _ in range(_MAX_SEARCHES):
            self._visit(changed)
            if self._method == "direct":
                return
            start = min(frame.lock.start for frame in changed) - LEAD_IN * self._longest
            end = max(frame.front for frame in changed)
            changed = self._admit(max(start, self._horizon - self._reach), min(end, self._horizon))
            if not changed:
                return
        self._visit(changed)

    def _visit(self, changed: Sequence[FrameDecoder]) -> None:
        frames = sorted((f for f in self._unread if f.content is None), key=lambda frame: -frame.strength)
        if self._method == "joint":
            self._settle(frames, changed)
            return
        for frame in frames:
            frame.restore()
        for frame in frames:
            frame.visit_once(self._horizon, self._phases if self._method == "pd-sic" else None)

    def _settle(self, frames: Sequence[FrameDecoder], changed: Sequence[FrameDecoder]) -> None:
        """Visit in turn. A visit that gets further makes the frames that it overlaps, and itself, wait for another."""
        listing: set[FrameDecoder] = set()
        waiting = self._due(changed)
        young = sorted((frame for frame in changed if frame not in waiting), key=lambda frame: frame.lock.start)
        for _ in range(_MAX_PASSES):
            # A young frame joins before a visit reaches it, or it would lead the other's lock astray.
            while young and any(young[0].lock.start < frame.next_front(self._horizon) for frame in waiting):
                waiting.add(young.pop(0))
            for frame in frames:
                if frame in waiting and frame.content is None:
                    waiting.remove(frame)
                    reached = frame.reached
                    noise = frame.noise
                    header = frame.header
                    frame.visit_jointly(self._horizon, frame in listing)
                    further = frame.content is not None or (frame.reached, frame.header) != (reached, header)
                    if further or frame.noise < _PROGRESS * noise:
                        waiting.update(_overlapping(frame, frames))
            if not self._due(frames):
                return
            listing = set()
            if all(frame.content is not None for frame in waiting):
                stuck = [frame for frame in frames if frame.is_stuck]
                moved = [frame for frame in stuck if frame.follow_echo()]
                waiting = {other for frame in moved for other in _overlapping(frame, frames)}
                waiting = waiting or self._clear_the_way([frame for frame in stuck if frame.is_stuck])
                if not waiting:
                    listing = {frame for frame in stuck if frame.is_stuck and frame.deserves_a_list}
                    waiting = set(listing)
                if not waiting:
                    return

    def _clear_the_way(self, stuck: Sequence[FrameDecoder]) -> set[FrameDecoder]:
        """Fit the read frames over these anew, now that fewer others blur them; returns those that may gain."""
        gaining = set()
        for frame in sorted(self._unread, key=lambda frame: -frame.strength):
            if 0 < frame.fits < _MAX_FITS and (under := _overlapping(frame, stuck)):
                frame.subtract_exactly()
                gaining.update(under)
        return gaining
