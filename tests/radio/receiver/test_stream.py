"""What an exception in `feed` leaves of the stream."""

import threading
import time

import numpy as np
import pytest
from airwaves import gateway_traffic, placed

from mcrim_fast import Modem, WidebandReceiver
from mcrim_fast.radio.receiver.scheduling import Scheduler

RATE, OFFSETS = 1e6, [-310e3, 0.0, 200e3]


@pytest.fixture(scope="module")
def traffic():
    return gateway_traffic(np.random.default_rng(0), {7: 8}, OFFSETS, RATE, 2)


def fail_in_the_caller(monkeypatch, after_steps):
    """Returns the list of all steps that begin, on any thread."""
    steps, step = [], Scheduler._step

    def slow_step(scheduler):
        steps.append(scheduler)
        if threading.current_thread() is not threading.main_thread():
            time.sleep(0.002)
        elif len(steps) > after_steps:
            raise MemoryError
        return step(scheduler)

    monkeypatch.setattr(Scheduler, "_step", slow_step)
    return steps


def test_no_helper_runs_on(monkeypatch, traffic):
    receiver = WidebandReceiver([Modem()], OFFSETS, threads=3)
    steps = fail_in_the_caller(monkeypatch, after_steps=2)
    with pytest.raises(MemoryError):
        receiver.feed(traffic[0])
    count = len(steps)
    time.sleep(0.3)
    assert len(steps) == count


@pytest.mark.parametrize("threads", [1, 3])
def test_a_lost_stream_is_said_to_be_and_the_next_one_is_whole(monkeypatch, traffic, threads):
    iq, sent = traffic
    receiver = WidebandReceiver([Modem()], OFFSETS, threads=threads)
    steps = fail_in_the_caller(monkeypatch, after_steps=np.inf)
    assert placed(receiver.feed(iq) + receiver.flush()) == sent
    monkeypatch.undo()
    fail_in_the_caller(monkeypatch, after_steps=0.7 * len(steps))
    with pytest.raises(MemoryError):
        receiver.feed(iq)
    monkeypatch.undo()
    with pytest.raises(RuntimeError, match="cannot go on"):
        receiver.feed(iq)
    with pytest.warns(UserWarning, match="under way are lost"):
        saved = placed(receiver.flush())
    assert set() < set(saved) < set(sent)
    assert placed(receiver.feed(iq) + receiver.flush()) == sent


def test_a_chunk_that_is_refused_costs_nothing(traffic):
    iq, sent = traffic
    receiver = WidebandReceiver([Modem()], OFFSETS)
    packets = receiver.feed(iq[: iq.size // 2])
    with pytest.raises((ValueError, TypeError)):
        receiver.feed(np.zeros((2, 2, 2)))
    assert placed(packets + receiver.feed(iq[iq.size // 2 :]) + receiver.flush()) == sent
