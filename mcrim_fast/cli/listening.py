"""Listening to a recording that may retune or lose samples, and placing its packets in time and frequency."""

import collections
import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.cli.plan import Plan
from mcrim_fast.radio import Packet, WidebandReceiver
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.recording import Event

_MAX_LAG = 5.0  # seconds
_MAX_CLOCKS = 4096


class Report(NamedTuple):
    packet: Packet  # its time counts from the recording's start
    frequency_hz: float | None  # of its channel
    utc: float | None
    error_hz: float = 0  # how much higher than the packet says the frame lies in the samples


class Listener:
    """No frame is joined across a hop or a loss: each ends the receiver's stream."""

    def __init__(self, plan: Plan, live: bool = False) -> None:
        self._channels = plan.channels
        self._rate = plan.channels.true_rate
        self._receiver_for = functools.lru_cache(8)(plan.receiver)
        self._center: float | None = None
        self._tunings = plan.channels.tunings(None)
        self._visited: set[float | None] = set()
        self._was_deaf = False
        self._clocks: collections.deque[tuple[float, float]] = collections.deque(maxlen=_MAX_CLOCKS)
        self._origin = self.samples = 0  # where the receiver's stream began, and how far the recording has come
        self._lag = 0.0 if live else -math.inf  # seconds by which the source is ahead; -inf where that is no news

    def prepare(self, captures: Sequence[Capture], may_retune: bool) -> None:
        """Raise now what the first receiver would. Where more centres may come, `check` waits for them."""
        self._visited.update(one.center_hz for one in captures)
        if not may_retune or self._visited == {None}:
            self.check()
        self._receiver_for(next(filter(None, (self._channels.tunings(one.center_hz) for one in captures)), (0.0,)))

    def check(self) -> None:
        self._channels.check([center for center in self._visited if center is not None])

    def take(self, event: Event) -> list[Report]:
        if isinstance(event, Capture):
            return self._follow(event)
        self.samples = self.samples + event.size
        start = time.monotonic()
        packets = self._receiver.feed(event) if self._receiver else []
        self._keep_pace(time.monotonic() - start - event.size / self._rate)
        return self._placed(packets)

    def _keep_pace(self, overdue: float) -> None:
        if self._lag > -math.inf:
            self._lag = max(self._lag + overdue, 0)
        if self._lag > _MAX_LAG:
            advice = "try fewer channels, spreading factors or users, or more --threads"
            warnings.warn(f"decoding cannot keep up, and is {self._lag:.0f} s behind real time; {advice}", stacklevel=1)
            self._lag = -math.inf

    def flush(self) -> list[Report]:
        return self._placed(self._receiver.flush() if self._receiver and self.samples > self._origin else [])

    @property
    def _receiver(self) -> WidebandReceiver | None:
        return self._receiver_for(self._tunings) if self._tunings else None

    @property
    def out_of_range(self) -> int:
        """How many frames the present receiver has dropped for their carrier."""
        return self._receiver.stats["out_of_range"] if self._receiver else 0

    def _follow(self, capture: Capture) -> list[Report]:
        reports = []
        center = self._center if capture.center_hz is None else capture.center_hz
        if capture.lost or (center != self._center and (self._center is not None or self._channels.need_center)):
            reports = self.flush()
            self._origin = self.samples = self.samples + capture.lost
            self._tunings = self._channels.tunings(center)
            self._visited.add(center)
            if center is not None and not self._tunings and not self._was_deaf:
                self._was_deaf = True
                since = f"from {self.samples / self._rate:.6g} s on, the centre is {center / 1e6:.10g} MHz"
                warnings.warn(f"{since}, and no --frequency lies in the band", stacklevel=1)
        self._center = center
        if capture.time is not None:
            self._clocks.append((self.samples / self._rate, capture.time))
        return reports

    def _placed(self, packets: Sequence[Packet]) -> list[Report]:
        reports = []
        for packet in packets:
            time_s = packet.time_s + self._origin / self._rate
            placed = dataclasses.replace(self._channels.corrected(packet, self._center), time_s=time_s)
            frequency = None if self._center is None else self._center + placed.offset_hz
            clocks = (utc + time_s - since for since, utc in reversed(self._clocks) if since <= max(time_s, 0))
            reports.append(Report(placed, frequency, next(clocks, None), self._channels.error_hz(self._center)))
        return reports
