"""The states of a frame, and all transitions between them."""

import enum


# Both are IntEnum, whose members hash without a call into Python.
class FrameState(enum.IntEnum):
    LEAD_IN = enum.auto()  # it has been acquired, and no later symbol has been decided
    HEADER = enum.auto()  # its symbols are being decided, and its header has not passed its CRC
    BODY = enum.auto()  # its header is known, and its body has not passed its CRC
    DECODED = enum.auto()
    HEADER_LOST = enum.auto()
    BODY_LOST = enum.auto()


class Event(enum.IntEnum):
    SYMBOLS_DECIDED = enum.auto()
    HEADER_PASSED = enum.auto()
    BODY_PASSED = enum.auto()
    TIMED_OUT = enum.auto()


_TRANSITIONS = {
    (FrameState.LEAD_IN, Event.SYMBOLS_DECIDED): FrameState.HEADER,
    (FrameState.LEAD_IN, Event.TIMED_OUT): FrameState.HEADER_LOST,
    (FrameState.HEADER, Event.HEADER_PASSED): FrameState.BODY,
    (FrameState.HEADER, Event.TIMED_OUT): FrameState.HEADER_LOST,
    (FrameState.BODY, Event.BODY_PASSED): FrameState.DECODED,
    (FrameState.BODY, Event.TIMED_OUT): FrameState.BODY_LOST,
}

WITH_HEADER = (FrameState.BODY, FrameState.DECODED, FrameState.BODY_LOST)


def next_state(state: FrameState, event: Event) -> FrameState:
    if (state, event) not in _TRANSITIONS:
        raise RuntimeError(f"a frame in state {state.name} cannot meet the event {event.name}")
    return _TRANSITIONS[state, event]
