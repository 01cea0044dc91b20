"""Reading beside decoding, through a bounded buffer."""

import collections
import math
import threading
import time
import warnings
from collections.abc import Iterator

from mcrim_fast.recordings.recording import Capture, Event, Pause
from mcrim_fast.support.ctrl_c import starting_thread

MAX_SAMPLES = 1 << 24  # 128 MiB
STALL_SECONDS = 10.0
POLL_SECONDS = 0.1  # a source yields an empty block this often, so that it can be stopped
# No samples for so long are a pause. Lower: rtl_sdr pauses after each block at 250,000 samples a second, which costs
# time. Higher: packets behind a squelch come later.
PAUSE_SECONDS = 0.6
_MIN_WEIGHT_SAMPLES = 64  # even an event with no samples takes memory


def weight_of(event: Event) -> int:
    """Return how many samples an event counts for, in a bound on the memory that events take."""
    return _MIN_WEIGHT_SAMPLES if isinstance(event, Capture) else max(event.size, _MIN_WEIGHT_SAMPLES)


def _is_power_of_ten(count: int) -> bool:
    return str(count).rstrip("0") == "1"


class _Buffer:
    def __init__(self) -> None:
        self.error: Exception | None = None
        self._changed = threading.Condition()
        self._events: collections.deque[Event] = collections.deque()
        self._held = 0
        self._ended = False
        self._abandoned = False
        self._pauses_at_s = math.inf  # unless more comes before
        self._gap: list[Capture] = []  # what is owed to the reader for events that were dropped

    def fill(self, events: Iterator[Event], rate: float) -> None:
        start = time.monotonic()
        count = 0

        def is_ahead() -> bool:
            return count > rate * (time.monotonic() - start)

        try:
            for event in events:
                if not isinstance(event, Capture):
                    count += event.size
                with self._changed:
                    while self._held > MAX_SAMPLES and not self._abandoned and is_ahead():
                        self._changed.wait(POLL_SECONDS)
                    if self._abandoned:
                        return
                    if isinstance(event, Capture) or event.size:
                        self._offer(event)
        except Exception as error:
            self.error = error
        finally:
            if hasattr(events, "close"):
                events.close()
            with self._changed:
                self._close_gap()
                self._ended = True
                self._changed.notify_all()

    def _offer(self, event: Event) -> None:
        """Once full, it takes nothing until it is half empty, so that what is kept comes in long stretches."""
        limit = MAX_SAMPLES // 2 if self._gap else MAX_SAMPLES
        if self._held > limit:
            self._drop(event if isinstance(event, Capture) else Capture(lost=event.size))
            return
        self._close_gap()
        if not isinstance(event, Capture):
            self._pauses_at_s = time.monotonic() + PAUSE_SECONDS
        self._events.append(event)
        self._held += weight_of(event)
        self._changed.notify_all()

    def _drop(self, dropped: Capture) -> None:
        """The gap keeps the latest centre. It also keeps the latest time, and apart from that what was lost since."""
        if dropped.time is None and self._gap and self._gap[-1].time is not None:
            self._gap.append(dropped)
            return
        first = -1 if dropped.time is None else 0
        merged = [*self._gap[first:], dropped]
        center_hz = next((one.center_hz for one in reversed(merged) if one.center_hz is not None), None)
        self._gap[first:] = [Capture(0, center_hz, dropped.time, sum(one.lost for one in merged))]

    def _close_gap(self) -> None:
        self._events.extend(self._gap)
        self._held += sum(map(weight_of, self._gap))
        self._gap = []

    def take(self) -> Event | None:
        with self._changed:
            while not (self._events or self._ended):
                self._changed.wait(POLL_SECONDS)  # on Windows, Ctrl-C does not end a wait
                if not (self._events or self._ended) and time.monotonic() > self._pauses_at_s:
                    self._pauses_at_s = math.inf
                    return Pause()
            if not self._events:
                return None
            event = self._events.popleft()
            self._held -= weight_of(event)
            self._changed.notify_all()
            return event

    def abandon(self) -> None:
        with self._changed:
            self._abandoned = True
            self._changed.notify_all()


def buffered(events: Iterator[Event], rate: float) -> Iterator[Event]:
    """When the buffer is full, a source that is ahead of `rate` samples a second waits. Any other loses samples."""
    buffer = _Buffer()
    gaps = 0
    reader = threading.Thread(target=buffer.fill, args=[events, rate], daemon=True)
    starting_thread(reader.start)
    try:
        while True:
            event = buffer.take()
            if event is None:
                break
            if isinstance(event, Capture) and event.lost:
                gaps += 1
                if _is_power_of_ten(gaps):  # so that a long run is not flooded with warnings
                    cause = "they were not taken as fast as they came"
                    warnings.warn(f"overflow {gaps}: {event.lost:,} samples were dropped, as {cause}", stacklevel=1)
            yield event
        if buffer.error:
            raise buffer.error
    finally:
        buffer.abandon()
