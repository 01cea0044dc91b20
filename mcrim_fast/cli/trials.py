"""Trying a stretch of a recording under another plan than the user's: a header that decodes proves that plan right."""

import collections
import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mcrim_fast.cli.listening import Listener, Report
from mcrim_fast.cli.plan import Plan
from mcrim_fast.recordings import Capture, Recording
from mcrim_fast.recordings.live.buffer import weight_of
from mcrim_fast.recordings.recording import Event

_EXCERPT_SYMBOLS = 96  # hold a lead-in and a header, and the receiver's delay in giving up on them
_MIN_SAMPLES = 1 << 22  # in an excerpt: 4 s at the usual rate, since the first frame may come late
_MAX_SAMPLES = 1 << 24  # 128 MiB


def _is_digital_silence(event: Event) -> bool:
    with np.errstate(invalid="ignore"):
        return not isinstance(event, Capture) and bool((event == event[:1]).all())


class Excerpts:
    """The start of a recording and its latest stretch, without any blocks of digital silence."""

    def __init__(self, plan: Plan) -> None:
        symbol_samples = (
            max(modem.length for modem in plan.modems) * plan.channels.sample_rate / plan.channels.bandwidth
        )
        self._size = min(max(_EXCERPT_SYMBOLS * symbol_samples, _MIN_SAMPLES), _MAX_SAMPLES)
        self.first: list[Event] = []
        self._latest: collections.deque[Event] = collections.deque()
        self._held = 0
        self._center_before_latest: float | None = None
        self.is_first_whole = False
        self.has_silence = False

    def add(self, event: Event) -> None:
        if _is_digital_silence(event):
            self.has_silence |= not isinstance(event, Capture) and event.size > 1
            return
        if not self.is_first_whole:
            self.first.append(event)
        self._latest.append(event)
        self._held += weight_of(event)
        self.is_first_whole = self.is_first_whole or self._held >= self._size
        while self._held - weight_of(self._latest[0]) >= self._size:
            oldest = self._latest.popleft()
            self._held -= weight_of(oldest)
            if isinstance(oldest, Capture) and oldest.center_hz is not None:
                self._center_before_latest = oldest.center_hz

    @property
    def latest(self) -> list[Event]:
        return [Capture(center_hz=self._center_before_latest), *self._latest]


def _reports(plan: Plan, events: Iterable[Event]) -> Iterator[Report]:
    listener = Listener(plan)
    for event in events:
        yield from listener.take(event)
    yield from listener.flush()


def _has_header(report: Report) -> bool:
    packet = report.packet
    return packet.sequence is not None or bool(packet.payload)  # an LDPC frame has its sequence number in its body


def first_header(plan: Plan, events: Iterable[Event]) -> Report | None:
    """Return the first packet whose header decodes. A plan that no receiver can follow gives None too."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return next((report for report in _reports(plan, events) if _has_header(report)), None)
    except ValueError:
        return None


def rate_that_decodes(plan: Plan, rates: Iterable[float], events: Iterable[Event]) -> float | None:
    return next((rate for rate in rates if first_header(plan.at_rate(rate), events)), None)


def at_its_true_rate(plan: Plan, recording: Recording, read_at: Callable[[float], Recording]) -> Recording:
    """A number in a name may be anything, such as the bandwidth, so frames that decode at another rate outrank it.

    The recording must be one that can be read twice.
    """
    if not recording.other_rates:
        return recording
    excerpts = Excerpts(plan.at_rate(max(recording.other_rates)))
    # Reading it in earnest will meet any warning or fault again, once the packets before that are out.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError, ValueError):
        for event in recording.events():
            excerpts.add(event)
            if excerpts.is_first_whole:
                break
    rate = rate_that_decodes(plan, recording.other_rates, excerpts.first)
    if rate is None:
        return recording
    proof = f"at which frames decode with a bandwidth of {plan.channels.bandwidth:g}"
    reason = f"{proof}, and not the {recording.sample_rate:.10g} of its name"
    corrected = read_at(rate)
    return dataclasses.replace(
        corrected, assumptions=[f"{rate:.10g} samples a second, {reason}", *corrected.assumptions]
    )
