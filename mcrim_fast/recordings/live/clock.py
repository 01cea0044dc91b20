"""The time of a live source's samples, by this machine's clock.

Counting samples from the first is exact only until some are lost unnoticed, the crystal drifts, or the clock is set.
So the count is checked against the samples' arrival. Queues delay that, but the least delay of a while is steady.
"""

import math
import time
import warnings
from collections.abc import Generator, Iterable

from mcrim_fast.recordings.recording import Capture, Event

# The least delay is taken over so long. Lower: a source's bursts look like losses. Higher: a loss is noticed later.
_WINDOW_S = 0.5
# A delay that stays this far off moves the time. Lower: a busy machine moves it too. Higher: it is less exact.
_MAX_ERROR_S = 0.05
_MIN_WARNED_LOSS_S = 1.0


class _Count:
    """The time that the samples so far add up to, and how much later than that they have been arriving."""

    def __init__(self, first_block_s: float) -> None:
        self.utc = time.time() - first_block_s
        self._window_ends_s = time.monotonic() + _WINDOW_S
        self._least_delay_s = math.inf
        self._earlier_least_delay_s = 0.0

    def correct(self) -> float:
        """Note that samples have arrived. Return by how much that has moved the time, which is mostly 0."""
        self._least_delay_s = min(self._least_delay_s, time.time() - self.utc)
        if time.monotonic() < self._window_ends_s:
            return 0.0
        self._window_ends_s = time.monotonic() + _WINDOW_S
        earlier_s = self._earlier_least_delay_s
        latest_s = self._least_delay_s
        is_catching_up = latest_s < earlier_s - _MAX_ERROR_S / 2  # so the samples were only held up, or are a replay
        is_off = min(earlier_s, latest_s) > _MAX_ERROR_S or max(earlier_s, latest_s) < -_MAX_ERROR_S
        error_s = latest_s if is_off and not is_catching_up else 0.0
        self.utc += error_s
        self._earlier_least_delay_s = latest_s - error_s
        self._least_delay_s = math.inf
        return error_s


def stamped(events: Iterable[Event], rate: float) -> Generator[Event, None, None]:
    """Add the time at the first samples, and again whenever it has gone wrong, until the source gives its own."""
    count = None
    has_own_time = False
    for event in events:
        if isinstance(event, Capture):
            has_own_time |= event.time is not None
            if count:
                count.utc += event.lost / rate
        elif event.size and not has_own_time:
            block_s = event.size / rate
            if count is None:
                count = _Count(block_s)
                yield Capture(time=count.utc)
            count.utc += block_s
            error_s = count.correct()
            if error_s > _MIN_WARNED_LOSS_S:
                warnings.warn(f"about {error_s:.0f} s of samples were lost, or the clock was set", stacklevel=1)
            if error_s:
                yield Capture(time=count.utc - block_s)
        yield event
