"""Listening to a recording that may retune or lose samples, and placing its packets in time and frequency."""

import collections
import dataclasses
import functools
import time
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.cli.plan import Plan
from mcrim_fast.radio import Packet, WidebandReceiver
from mcrim_fast.radio.receiver.wideband import take_arrived
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.recording import Event, Pause

_MAX_LAG_S = 5.0  # behind a live source, before a warning; a busy moment causes less
_MAX_CLOCKS = 4096  # time stamps that are kept, which bounds the memory on a source that stamps every block
_KEPT_RECEIVERS = 8  # for the centres that a hopping recording returns to


class Report(NamedTuple):
    packet: Packet  # its time counts from the recording's start
    frequency_hz: float | None  # of its channel
    utc: float | None
    error_hz: float = 0  # how much higher than the packet says the frame lies in the samples


class Listener:
    """Feeds a recording's events to a receiver. A hop or a loss ends the receiver's stream, so no frame spans one."""

    def __init__(self, plan: Plan, live: bool = False) -> None:
        self._channels = plan.channels
        self._rate_hz = plan.channels.true_rate
        self._receiver_for = functools.lru_cache(_KEPT_RECEIVERS)(plan.receiver)
        self._center_hz: float | None = None
        self._tunings = plan.channels.tunings(None)
        self._centers_hz: set[float | None] = set()
        self._has_warned_of_band = False
        self._clocks: collections.deque[tuple[float, float]] = collections.deque(maxlen=_MAX_CLOCKS)
        self.samples = 0  # how far the recording has come
        self._stream_start_samples = 0
        self._watches_lag = live
        self._lag_s = 0.0
        # The counts of earlier tunings, less what the present receiver had counted before its present turn.
        self._stats_offset: collections.Counter[str] = collections.Counter()

    def prepare(self, captures: Sequence[Capture], may_retune: bool) -> None:
        """Raise now what the first receiver would. Where more centres may come, `check` waits for them."""
        self._centers_hz.update(capture.center_hz for capture in captures)
        if not may_retune or self._centers_hz == {None}:
            self.check()
        tunings = (self._channels.tunings(capture.center_hz) for capture in captures)
        self._receiver_for(next(filter(None, tunings), (0.0,)))

    def check(self) -> None:
        self._channels.check([center_hz for center_hz in self._centers_hz if center_hz is not None])

    def take(self, event: Event) -> list[Report]:
        if isinstance(event, Pause):
            return self._placed(take_arrived(self._receiver)) if self._receiver else []
        if isinstance(event, Capture):
            return self._follow(event)
        self.samples += event.size
        start_s = time.monotonic()
        packets = self._receiver.feed(event) if self._receiver else []
        if self._watches_lag:
            self._add_lag(time.monotonic() - start_s - event.size / self._rate_hz)
        return self._placed(packets)

    def _add_lag(self, overdue_s: float) -> None:
        self._lag_s = max(self._lag_s + overdue_s, 0)
        if self._lag_s > _MAX_LAG_S:
            problem = f"decoding cannot keep up, and is {self._lag_s:.0f} s behind real time"
            warnings.warn(f"{problem}; try fewer channels, spreading factors or users, or more --threads", stacklevel=1)
            self._watches_lag = False

    def flush(self) -> list[Report]:
        if self._receiver and self.samples > self._stream_start_samples:
            return self._placed(self._receiver.flush())
        return []

    @property
    def _receiver(self) -> WidebandReceiver | None:
        return self._receiver_for(self._tunings) if self._tunings else None

    @property
    def stats(self) -> collections.Counter[str]:
        """The counters of `Receiver.stats`, over all tunings."""
        counts = self._stats_offset.copy()
        counts.update(self._receiver.stats if self._receiver else {})
        return counts

    def _follow(self, capture: Capture) -> list[Report]:
        center_hz = self._center_hz if capture.center_hz is None else capture.center_hz
        center_matters = self._center_hz is not None or self._channels.need_center
        reports = []
        if capture.lost or (center_hz != self._center_hz and center_matters):
            reports = self.flush()
            self.samples += capture.lost
            self._start_stream(center_hz)
        self._center_hz = center_hz
        if capture.time is not None:
            self._clocks.append((self.samples / self._rate_hz, capture.time))
        return reports

    def _start_stream(self, center_hz: float | None) -> None:
        self._stream_start_samples = self.samples
        self._stats_offset = self.stats
        self._tunings = self._channels.tunings(center_hz)
        self._stats_offset.subtract(self._receiver.stats if self._receiver else {})
        self._centers_hz.add(center_hz)
        if center_hz is not None and not self._tunings and not self._has_warned_of_band:
            self._has_warned_of_band = True
            since = f"from {self.samples / self._rate_hz:.6g} s on, the centre is {center_hz / 1e6:.10g} MHz"
            warnings.warn(f"{since}, and no --frequency lies in the band", stacklevel=1)

    def _utc_at(self, time_s: float) -> float | None:
        for since_s, utc in reversed(self._clocks):
            if since_s <= max(time_s, 0):
                return utc + time_s - since_s
        return None

    def _placed(self, packets: Sequence[Packet]) -> list[Report]:
        reports = []
        for packet in packets:
            time_s = packet.time_s + self._stream_start_samples / self._rate_hz
            placed = dataclasses.replace(self._channels.corrected(packet, self._center_hz), time_s=time_s)
            frequency_hz = None if self._center_hz is None else self._center_hz + placed.offset_hz
            reports.append(Report(placed, frequency_hz, self._utc_at(time_s), self._channels.error_hz(self._center_hz)))
        return reports
