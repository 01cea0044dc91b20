"""When a station may transmit."""

import math
import random

# Until a frame that begins now has been noticed: the lead-in, the search's look ahead and step, and the front end.
_NOTICE_SYMBOLS = 40
_SLOTS = 4  # among which waiting stations draw. Lower: they start together more often. Higher: answers come later.


class DutyCycle:
    """Each transmission is followed by the silence that brings it down to the allowed share of the time."""

    def __init__(self, share: float) -> None:
        self._share = share
        self.free_at_s = -math.inf

    def note_transmission(self, keyed_s: float, ended_at_s: float) -> None:
        self.free_at_s = ended_at_s + keyed_s * (1 / self._share - 1)


class CarrierSense:
    """A half-duplex station is deaf while it sends, so it waits until the channel has been quiet for some *slots*.

    A slot is as long as one station needs to key up, and another to notice that. Those that have waited draw how many.
    The one that sent last waits longest, so two stations with much to say take turns. Times are those of the stream.
    """

    def __init__(self, symbol_s: float, turnaround_s: float) -> None:
        self._slot_s = _NOTICE_SYMBOLS * symbol_s + turnaround_s
        self._busy_until_s = -math.inf
        self._now_s = 0.0
        self._slots = 1

    def note_channel(self, now_s: float, last_heard_s: float) -> None:
        """`last_heard_s` is where the latest frame ends. If that is still to come, it may yet turn out to be wrong."""
        busy_until_s = min(last_heard_s, now_s)
        if busy_until_s > self._busy_until_s:
            self._busy_until_s = busy_until_s
            self._slots = random.randint(1, _SLOTS)
        self._now_s = now_s

    def note_transmission(self) -> None:
        self._busy_until_s = self._now_s
        self._slots = _SLOTS + 1

    @property
    def is_clear(self) -> bool:
        has_listened = self._now_s >= self._slot_s
        return has_listened and self._now_s >= self._busy_until_s + self._slots * self._slot_s
