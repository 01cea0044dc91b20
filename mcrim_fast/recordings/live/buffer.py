"""Reading beside decoding, through a bounded buffer."""

import collections
import dataclasses
import threading
import time
import warnings
from collections.abc import Iterator

from mcrim_fast.recordings.recording import Capture, Event

MAX_SAMPLES = 1 << 24  # 128 MiB
STALL_SECONDS = 10.0
POLL_SECONDS = 0.1  # a source yields an empty block this often, so that it can be stopped
_MIN_WEIGHT = 64  # samples that any event counts for


def weight_of(event: Event) -> int:
    """In samples, for a bound on the memory that events take."""
    return _MIN_WEIGHT if isinstance(event, Capture) else max(event.size, _MIN_WEIGHT)


class _Buffer:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.events: collections.deque[Event] = collections.deque()
        self.held = 0
        self.ended = False
        self.abandoned = False
        self.error: Exception | None = None
        self._gap: Capture | None = None  # what is owed to the reader for events that were dropped

    def fill(self, events: Iterator[Event], rate: float) -> None:
        start = time.monotonic()
        count = 0
        try:
            for event in events:
                count += 0 if isinstance(event, Capture) else event.size
                with self.changed:
                    while self.held > MAX_SAMPLES and not self.abandoned and count > rate * (time.monotonic() - start):
                        self.changed.wait(POLL_SECONDS)
                    if self.abandoned:
                        return
                    if isinstance(event, Capture) or event.size:
                        self._offer(event)
        except Exception as error:
            self.error = error
        finally:
            getattr(events, "close", int)()
            with self.changed:
                self._close_gap()
                self.ended = True
                self.changed.notify_all()

    def _offer(self, event: Event) -> None:
        """Once full, it takes nothing until it is half empty, so that what is kept comes in long stretches."""
        if self.held > (MAX_SAMPLES // 2 if self._gap else MAX_SAMPLES):
            gap = self._gap or Capture()
            dropped = event if isinstance(event, Capture) else Capture(lost=event.size)
            center = gap.center_hz if dropped.center_hz is None else dropped.center_hz
            self._gap = dataclasses.replace(gap, center_hz=center, lost=gap.lost + dropped.lost)
            return
        self._close_gap()
        self.events.append(event)
        self.held += weight_of(event)
        self.changed.notify_all()

    def _close_gap(self) -> None:
        if self._gap:
            self.events.append(self._gap)
            self.held = self.held + _MIN_WEIGHT
            self._gap = None

    def take(self) -> Event | None:
        with self.changed:
            self.changed.wait_for(lambda: self.events or self.ended)
            if not self.events:
                return None
            self.held -= weight_of(event := self.events.popleft())
            self.changed.notify_all()
            return event


def buffered(events: Iterator[Event], rate: float) -> Iterator[Event]:
    """When the buffer is full, a source that is ahead of `rate` samples a second waits. Any other loses samples."""
    buffer = _Buffer()
    gaps = 0
    threading.Thread(target=buffer.fill, args=[events, rate], daemon=True).start()
    try:
        while (event := buffer.take()) is not None:
            if isinstance(event, Capture) and event.lost and str(gaps := gaps + 1).rstrip("0") == "1":
                cause = "they were not taken as fast as they came"
                warnings.warn(f"overflow {gaps}: {event.lost:,} samples were dropped, as {cause}", stacklevel=1)
            yield event
        if buffer.error:
            raise buffer.error
    finally:
        with buffer.changed:
            buffer.abandoned = True
            buffer.changed.notify_all()
