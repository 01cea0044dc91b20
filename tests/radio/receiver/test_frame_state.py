import pytest

from mcrim_fast.radio.receiver.frame_state import Event, FrameState, next_state

SUCCESSES = [Event.SYMBOLS_DECIDED, Event.HEADER_PASSED, Event.BODY_PASSED]
ENDS = [FrameState.HEADER_LOST, FrameState.HEADER_LOST, FrameState.BODY_LOST]


def test_a_frame_is_decoded_in_three_steps_or_lost_on_the_way():
    state = FrameState.LEAD_IN
    for event, end in zip(SUCCESSES, ENDS, strict=True):
        assert next_state(state, Event.TIMED_OUT) is end
        state = next_state(state, event)
    assert state is FrameState.DECODED


@pytest.mark.parametrize("state", [FrameState.DECODED, FrameState.HEADER_LOST, FrameState.BODY_LOST])
@pytest.mark.parametrize("event", Event)
def test_a_frame_ends_once(state, event):
    with pytest.raises(RuntimeError, match=f"{state.name} cannot meet the event {event.name}"):
        next_state(state, event)
