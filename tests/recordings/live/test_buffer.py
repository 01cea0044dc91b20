import threading
import time

import numpy as np
import pytest

from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.live import buffer
from mcrim_fast.recordings.recording import Pause


@pytest.mark.parametrize(("rate", "loses"), [(np.inf, True), (0, False)])
def test_a_full_buffer_drops_and_counts_or_makes_a_fast_source_wait(monkeypatch, recwarn, rate, loses):
    monkeypatch.setattr(buffer, "MAX_SAMPLES", 1000)
    produced, position, lost = [], 0, 0

    def source():
        for number in range(200):
            produced.append(number)
            yield np.full(100, number, np.complex64)

    for event in buffer.buffered(source(), rate):
        if not position:
            time.sleep(0.3)
            assert len(produced) == 200 if loses else len(produced) < 15
        if isinstance(event, Capture):
            position, lost = position + event.lost, lost + event.lost
        else:
            assert event[0] == position // 100
            position += event.size
    assert (position, lost > 0, len(recwarn) > 0) == (20_000, loses, loses)


def test_a_time_and_a_centre_that_fall_into_a_gap_keep_their_place(monkeypatch, recwarn):
    monkeypatch.setattr(buffer, "MAX_SAMPLES", 50)
    block, full = np.ones(100, np.complex64), buffer._Buffer()
    events = [block, block, Capture(center_hz=5, time=1), block, Capture(time=2), block, block]
    full.fill(iter(events), np.inf)
    assert [full.take() for _ in range(4)][1:] == [Capture(0, 5, 2, lost=200), Capture(lost=200), None]


def test_a_source_that_stops_pauses_once(monkeypatch):
    def source():
        for _ in range(2):
            yield np.ones(9, np.complex64)
            goes_on.acquire(timeout=60)

    monkeypatch.setattr(buffer, "PAUSE_SECONDS", 0.01)
    goes_on = threading.Semaphore(0)
    kinds = []
    for event in buffer.buffered(source(), 0):
        kinds.append(type(event))
        if isinstance(event, Pause):
            threading.Timer(0.25, goes_on.release).start()
    assert kinds == [np.ndarray, Pause] * 2
