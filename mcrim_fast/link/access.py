"""When a half-duplex station may transmit."""

import math
import random

# Until a frame that begins now has been noticed: the lead-in, the search's look ahead and step, and the front end take
# 32 symbols. The rest is for a busy machine. Lower: stations start into others' frames. Higher: answers come later.
_NOTICE_SYMBOLS = 48
_NOTICE_S = 0.015
_MAX_LAG_SLOTS = 0.25  # a receiver that is further behind its radio does not know the channel as it is now
# What a waiting station draws from. Fewer: they start together more often. More: answers come later.
_SLOTS_AFTER_HEARING = 1, 2, 3
_SLOTS_AFTER_SENDING = 4, 5, 6, 7
_SLOTS_WHEN_IDLE = range(8)  # programs on timers, and those that answer one packet, get ready at the same moment


class CarrierSense:
    """A half-duplex station is deaf while it sends, so it waits until the channel has been quiet for some *slots*.

    A slot is as long as one station needs to key up, and another to notice that. The station that sent last waits
    longest, so two with much to say take turns. It too draws its wait, or two that had collided would do so for ever.
    Times are those of the stream.
    """

    def __init__(self, symbol_s: float, turnaround_s: float) -> None:
        self._slot_s = _NOTICE_SYMBOLS * symbol_s + _NOTICE_S + turnaround_s
        self._busy_until_s = -math.inf
        self._now_s = 0.0
        self._slots = 1
        self._drawn_until_s = -math.inf

    def note_channel(self, now_s: float, last_heard_s: float) -> None:
        """`last_heard_s` is where the latest frame ends. If that is still to come, it may yet turn out to be wrong."""
        busy_until_s = min(last_heard_s, now_s)
        if busy_until_s > self._busy_until_s:
            self._busy_until_s = busy_until_s
            self._slots = random.choice(_SLOTS_AFTER_HEARING)
            self._drawn_until_s = -math.inf
        self._now_s = now_s

    def note_transmission(self, lag_s: float) -> None:
        self._busy_until_s = self._now_s + lag_s
        self._slots = random.choice(_SLOTS_AFTER_SENDING)

    def note_packet(self) -> None:
        """Draw a wait for a packet that finds the channel idle, since another station may have got one too."""
        if self._now_s >= self._clear_at_s:
            self._drawn_until_s = max(self._now_s, self._slot_s) + random.choice(_SLOTS_WHEN_IDLE) * self._slot_s

    @property
    def _clear_at_s(self) -> float:
        return max(self._busy_until_s + self._slots * self._slot_s, self._drawn_until_s)

    def is_clear(self, lag_s: float) -> bool:
        """`lag_s` is how far the receiver is behind the radio."""
        knows_channel = self._now_s >= self._slot_s and lag_s <= _MAX_LAG_SLOTS * self._slot_s
        return knows_channel and self._now_s >= self._clear_at_s
