"""The tests hand a station its samples, so nothing here depends on how fast the machine is."""

import contextlib
import queue
import random
import threading
import time

import numpy as np
import pytest
from airwaves import at_snr, noise, receive
from helpers import assert_count, wait_until

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.link.access import CarrierSense
from mcrim_fast.link.fragments import Cutter
from mcrim_fast.link.outbox import Outbox
from mcrim_fast.link.station import Kind, Modems, Station
from mcrim_fast.recordings.live.device import NO_SAMPLES, Device, Settings

RATE = 250e3
SYMBOL_SAMPLES = 262


class Scripted(Device):
    def _open(self, settings):
        self.coming = queue.SimpleQueue()
        self.bursts = []
        self.switched_s = []

    def _switch_receiver(self, is_on):
        pass

    def _read(self):
        with contextlib.suppress(queue.Empty):
            return self.coming.get(timeout=0.002)
        return NO_SAMPLES

    def _switch_transmitter(self, is_on):
        self.switched_s.append(time.monotonic())
        if is_on:
            self.bursts.append([])

    def _write(self, samples, ends_burst):
        self.bursts[-1].append(samples)
        return samples.size


class Counting(Receiver):
    samples = 0

    def feed(self, chunk):
        self.samples += chunk.size
        return super().feed(chunk)


class Bench:
    def __init__(self, is_full_duplex=True, **rules):
        self.device = Scripted("scripted", Settings(RATE, is_full_duplex=is_full_duplex))
        self.outbox = Outbox()
        self.traffic = []
        self._rng = np.random.default_rng(0)
        self._receiver = Counting(Modem(), 8, RATE, low_latency=True)
        modems = Modems(0, Transmitter(Modem(), 0, RATE, code="ldpc"), self._receiver, SYMBOL_SAMPLES / RATE, RATE)
        self._station = Station(self.device, modems, self.outbox, self.traffic.append, **rules)
        self._threads = [threading.Thread(target=work) for work in (self._station.listen, self._station.transmit)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        self.hear(quiet(100))
        return self

    def __exit__(self, *_):
        self._station.stop()
        for thread in self._threads:
            thread.join()

    def hear(self, iq):
        """Return when the station has taken it all. The last sample shows that it is done with the others."""
        iq = (iq + noise(self._rng, iq.size, RATE)).astype(np.complex64)
        wanted = self._receiver.samples + iq.size
        for block in np.split(iq, [*range(1000, iq.size - 1, 1000), iq.size - 1]):
            self.device.coming.put(block)
        wait_until(lambda: self._receiver.samples >= wanted)

    def has_keyed(self):
        time.sleep(0.05)  # its chance to do what it must not
        return bool(self.device.bursts)

    def heard(self):
        return [(one.user, one.data) for one in self.traffic if one.kind is Kind.HEARD]


def quiet(symbols):
    return np.zeros(symbols * SYMBOL_SAMPLES)


def on_air(packet, user):
    transmitter = Transmitter(Modem(), user, RATE, code="ldpc")
    frames = [transmitter.frame(one.payload, one.sequence, one.last) for one in Cutter().cut(packet)]
    return at_snr(np.concatenate(frames), 10)


def test_its_own_echo_is_not_handed_back_but_a_namesakes_packet_is():
    with Bench() as bench:
        bench.outbox.offer(None, b"mine")
        wait_until(lambda: len(bench.device.switched_s) == 2)
        echo = at_snr(np.concatenate(bench.device.bursts[0]), 20)
        assert [packet.code for packet in receive(echo, Modem(), RATE)] == ["ldpc"]
        with pytest.warns(UserWarning, match="another station is user 0"):
            bench.hear(np.concatenate([echo, on_air(b"namesake", 0), on_air(b"other", 5), quiet(300)]))
        assert bench.heard() == [(0, b"namesake"), (5, b"other")]


def test_a_new_senders_packets_stay_in_order_though_only_the_second_is_heard_quickly():
    """The first lies under a carrier, which only the thorough lane removes."""
    cutter, transmitter = Cutter(), Transmitter(Modem(), 3, RATE)
    first, second = (at_snr(transmitter.frame(cutter.cut(data)[0].payload), 10) for data in (b"first", b"second"))
    covered = np.concatenate([quiet(60), first, quiet(1)])
    carrier = 300 * np.exp(0.3j * np.arange(covered.size))
    with Bench() as bench:
        bench.hear(np.concatenate([covered + carrier, quiet(1), second, quiet(300)]))
        assert bench.heard() == [(3, b"first"), (3, b"second")]


def test_frames_that_are_no_packets_are_shown_and_not_handed_on():
    frame = at_snr(Transmitter(Modem(), 2, RATE).frame(b"of a file" * 9), 10)
    with Bench() as bench:
        bench.hear(np.concatenate([frame, frame[: frame.size // 2], quiet(300)]))
    assert [(one.kind, one.user) for one in bench.traffic] == [(Kind.FOREIGN, 2), (Kind.DAMAGED, 2)]


def test_half_duplex_waits_for_all_frames_of_a_packet():
    first, *later = np.array_split(on_air(bytes(700), 1), 12)
    with Bench(is_full_duplex=False) as bench:
        bench.hear(first)
        bench.outbox.offer(None, b"waits")
        for part in later:
            for piece in np.array_split(part, 3):
                bench.hear(piece)
                assert not bench.device.bursts
        assert not bench.has_keyed()
        bench.hear(quiet(40))
        assert bench.heard() == [(1, bytes(700))]
        bench.device.coming.put(quiet(600).astype(np.complex64))
        wait_until(bench.has_keyed)


@pytest.mark.parametrize("rules", [{"is_full_duplex": True}, {"is_full_duplex": False, "senses_carrier": False}])
def test_full_duplex_and_a_station_that_is_told_to_do_not_wait(rules):
    with Bench(**rules) as bench:
        bench.hear(on_air(bytes(250), 1)[: 100 * SYMBOL_SAMPLES])
        bench.outbox.offer(None, b"at once")
        wait_until(bench.has_keyed)


def test_waits_are_drawn_and_the_last_senders_is_the_longest():
    def wait_s(sense):
        for step in range(1000):
            sense.note_channel(10 + step / 1000, -np.inf)
            if sense.is_clear(0):
                return step / 1000

    senders, others = ([CarrierSense(0.001, 0.01) for _ in range(100)] for _ in range(2))
    for sender, other in zip(senders, others, strict=True):
        sender.note_channel(10, -np.inf)
        sender.note_transmission(0)
        other.note_channel(10, 10)
    senders_s, others_s = set(map(wait_s, senders)), set(map(wait_s, others))
    assert min(len(senders_s), len(others_s)) > 1
    assert 0.05 < min(others_s) <= max(others_s) < min(senders_s) - 0.05


def test_stations_that_get_a_packet_at_the_same_moment_mostly_start_apart():
    def start_s():
        sense = CarrierSense(0.001, 0.01)
        sense.note_channel(10, -np.inf)
        sense.note_packet()
        return next(s for s in np.arange(10, 11, 0.01) if sense.note_channel(s, -np.inf) or sense.is_clear(0))

    random.seed(0)
    assert_count(sum(abs(start_s() - start_s()) < 0.05 for _ in range(400)), 400, 1 / 8)


def test_a_receiver_that_lags_does_not_call_the_channel_clear():
    sense = CarrierSense(0.001, 0.01)
    sense.note_channel(10, -np.inf)
    assert (sense.is_clear(lag_s=0.001), sense.is_clear(lag_s=0.1)) == (True, False)


def test_the_duty_cycle_is_obeyed():
    with Bench(duty_cycle=0.2) as bench:
        for count in (2, 4):
            bench.outbox.offer(None, bytes(32))
            wait_until(lambda count=count: len(bench.device.switched_s) == count)
    on_s, off_s, on_again_s, _ = bench.device.switched_s
    assert off_s - on_s >= np.concatenate(bench.device.bursts[0]).size / RATE
    assert (off_s - on_s) / (on_again_s - on_s) <= 0.2


def test_a_restart_owes_the_same_silence():
    with Bench(duty_cycle=1e-4) as bench:
        bench.outbox.offer(None, bytes(32))
        wait_until(bench.has_keyed)
    with pytest.warns(UserWarning, match="packets wait for the silence"), Bench(duty_cycle=1e-4) as bench:  # noqa: PT031
        bench.outbox.offer(None, bytes(32))
        bench.hear(quiet(300))
        assert not bench.has_keyed()


def test_the_half_duplex_station_draws_its_wait(monkeypatch):
    monkeypatch.setattr(random, "choice", max)
    with Bench(is_full_duplex=False) as bench:
        bench.outbox.offer(None, b"waits")
        assert not bench.has_keyed()
        wait_until(lambda: bench.device.coming.put(quiet(100).astype(np.complex64)) or bench.has_keyed())
