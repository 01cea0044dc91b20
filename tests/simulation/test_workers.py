import os
import threading

import pytest

from mcrim_fast import Modem, simulate
from mcrim_fast.jit import halting, threads
from mcrim_fast.simulation.link import Link


def test_a_deadline_cuts_a_slow_block_short():
    modem = Modem(tones=64)
    curve = simulate(modem, [0], min_errors=10**9, max_seconds=0, threads=1)
    assert curve.stopped_by.tolist() == ["time"]
    assert 0 < curve.frames[0] < Link(modem, None, 0, None, False).block_frames
    assert curve.ser[0] > 0.9


def test_a_point_with_no_finished_frame_claims_nothing():
    release = threading.Event()

    class Stuck:
        bits_per_symbol = samples_per_symbol = 1

        def modulate(self, bits):
            return 1 - 2.0 * bits

        def demodulate(self, iq):
            if threading.current_thread() is not threading.main_thread():
                release.wait(60)
            return iq.real < 0

    with pytest.warns(UserWarning, match="no frame at Eb/N0 = 3 dB was finished"):
        curve = simulate(Stuck(), [3], max_seconds=0, threads=2)
    release.set()
    assert (curve.symbols[0], curve.ber_low[0], curve.ber_high[0], curve.throughput()[0]) == (0, 0, 1, 0)


def test_long_kernels_run_in_slices_that_can_be_halted():
    slices = []

    def work():
        threads.run(lambda first, stop: slices.append((first, stop)) or 0, 1000, 25e6)

    with pytest.raises(halting.Halted):
        halting.serially(work, lambda: len(slices) == 3)
    assert slices == [(0, 2), (2, 4), (4, 6)]


def test_many_threads_take_no_more_than_the_cores_can_use():
    before, seen = threading.active_count(), []
    simulate(Modem(), [30], max_symbols=2e6, threads=1024, progress=lambda _: seen.append(threading.active_count()))
    assert max(seen) - before <= 2 * os.cpu_count()
