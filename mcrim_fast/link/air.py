"""Radios and the air between them, simulated in real time. Each hears all of them, itself too, in noise."""

import threading
import time
from typing import NamedTuple

import numpy as np

from mcrim_fast.channel.noise import NoiseSource
from mcrim_fast.dsp.conversion import Mixer
from mcrim_fast.recordings.live.device import BLOCK_S, Device, Settings
from mcrim_fast.support.arrays import Samples

_MAX_QUEUED_S = 1.0  # of one transmitter
_TX_DELAY_S = 0.005  # as for a software radio


class _Arrival(NamedTuple):
    first_sample: int
    samples: Samples

    @property
    def stop_sample(self) -> int:
        return self.first_sample + self.samples.size


class Air:
    def __init__(self, sample_rate: float, noise_variance: float, max_cfo_hz: float, seed: int = 0) -> None:
        self.sample_rate = sample_rate
        self._noise_variance = noise_variance
        self._max_cfo_hz = max_cfo_hz
        self._rng = np.random.default_rng(seed)
        NoiseSource(1, 0).add_to(np.zeros(1, np.complex64))  # so that its kernel is compiled before the clock runs
        self._start_s = time.monotonic()
        self._lock = threading.Lock()
        self._arrivals: list[list[_Arrival]] = []  # that each radio has still to hear

    def radio(self, is_full_duplex: bool | None = None, tx_delay_s: float | None = None) -> Device:
        """Add a radio, whose transmitter has a carrier error of its own."""
        with self._lock:
            self._arrivals.append([])
        crystal = Mixer(self._rng.uniform(-1, 1) * self._max_cfo_hz / self.sample_rate)
        noise = NoiseSource(self._noise_variance, self._rng)
        settings = Settings(self.sample_rate, is_full_duplex=is_full_duplex, tx_delay_s=tx_delay_s)
        return _Radio(self, len(self._arrivals) - 1, crystal, noise, settings)

    def now_samples(self) -> int:
        return int((time.monotonic() - self._start_s) * self.sample_rate)

    def place(self, samples: Samples, not_before_sample: int) -> int:
        """Send samples as early as is still possible, and return where they end."""
        with self._lock:
            arrival = _Arrival(max(not_before_sample, self.now_samples()), samples)
            for arrivals in self._arrivals:
                arrivals.append(arrival)
        return arrival.stop_sample

    def take(self, radio: int, first: int, stop: int) -> Samples:
        """Return what a radio hears between these samples, which must have passed. All before them is forgotten."""
        with self._lock:
            arrivals = self._arrivals[radio]
            self._arrivals[radio] = [arrival for arrival in arrivals if arrival.stop_sample > stop]
        heard = np.zeros(stop - first, np.complex64)
        for arrival in arrivals:
            start = max(first, arrival.first_sample)
            end = min(stop, arrival.stop_sample)
            if start < end:
                offset = arrival.first_sample
                heard[start - first : end - first] += arrival.samples[start - offset : end - offset]
        return heard


class _Radio(Device):
    tx_delay_s = _TX_DELAY_S
    max_write_s = 1e9  # it takes whole frames, so that a busy machine cannot tear one

    def __init__(self, air: Air, number: int, crystal: Mixer, noise: NoiseSource, settings: Settings) -> None:
        self._air = air
        self._number = number
        self._crystal = crystal
        self._noise = noise
        super().__init__(f"sim {number}", settings)

    def _open(self, settings: Settings) -> None:
        self._heard_until = 0
        self._sent_until = 0

    def _switch_receiver(self, is_on: bool) -> None:
        self._heard_until = self._air.now_samples()

    def _read(self) -> Samples:
        first = self._heard_until
        self._heard_until += max(round(BLOCK_S * self.sample_rate), 1)
        while (early_samples := self._heard_until - self._air.now_samples()) > 0:
            time.sleep(early_samples / self.sample_rate)
        heard = self._air.take(self._number, first, self._heard_until)
        self._noise.add_to(heard)
        return heard

    def _switch_transmitter(self, is_on: bool) -> None:
        pass

    def _write(self, samples: Samples, ends_burst: bool) -> int:
        while self._sent_until - self._air.now_samples() > _MAX_QUEUED_S * self.sample_rate:
            if self._is_closed:
                return 0
            time.sleep(BLOCK_S)
        self._sent_until = self._air.place(self._crystal.shift(samples.copy()), self._sent_until)
        return samples.size
