"""Other systems' signals, as effects that add them. Each has the power `level_db` while it sends."""

import dataclasses

import numpy as np

from mcrim_fast.channel.effects import seconds, turned
from mcrim_fast.support.arrays import Doubles, Samples

# A LoRa frame, in symbols. Its last down-chirp is cut to a quarter.
_LORA_PREAMBLE = [0] * 8 + [8, 16] + [0] * 3  # the values of its up-chirps, its sync word and its down-chirps
_LORA_DOWN_START = 10
_LORA_DATA_START = 12.25
_LORA_DATA_SYMBOLS = 50


@dataclasses.dataclass(frozen=True)
class _Sender:
    """The signal has constant amplitude and continuous phase. A subclass gives its frequency."""

    sample_rate: float
    level_db: float
    offset_hz: float

    def _hz(self, time: Doubles, rng: np.random.Generator) -> Doubles:
        return np.zeros_like(time)

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        hz = self.offset_hz + np.array([self._hz(seconds(iq, self.sample_rate), rng) for _ in iq])
        cycles = hz.cumsum(axis=1) / self.sample_rate + rng.random((len(iq), 1))
        return iq + turned(np.full_like(iq, 10 ** (self.level_db / 20)), cycles)


@dataclasses.dataclass(frozen=True)
class Carrier(_Sender):
    pass


@dataclasses.dataclass(frozen=True)
class FSK(_Sender):
    baud: float = 4800
    deviation_hz: float = 5000

    def _hz(self, time: Doubles, rng: np.random.Generator) -> Doubles:
        bit = (time * self.baud).astype(int)
        return np.asarray(rng.choice([-self.deviation_hz, self.deviation_hz], bit[-1] + 1)[bit])


@dataclasses.dataclass(frozen=True)
class LoRaTraffic(_Sender):
    """Frames with no gap, joined at a random moment: 8 up-chirps, 2 of sync, 2.25 down-chirps, and random data."""

    sf: int = 7
    bandwidth: float = 125e3

    def _hz(self, time: Doubles, rng: np.random.Generator) -> Doubles:
        length = _LORA_DATA_START + _LORA_DATA_SYMBOLS
        elapsed_symbols = time * self.bandwidth / 2**self.sf + rng.uniform(0, length)
        frame, at = np.divmod(elapsed_symbols, length)
        is_data = at >= _LORA_DATA_START
        cut_off = len(_LORA_PREAMBLE) - _LORA_DATA_START
        symbol, within = np.divmod(np.where(is_data, at + cut_off, at), 1)
        frames = int(frame[-1]) + 1
        values = rng.integers(2**self.sf, size=(frames, len(_LORA_PREAMBLE) + _LORA_DATA_SYMBOLS))
        values[:, : len(_LORA_PREAMBLE)] = _LORA_PREAMBLE
        rising = (within + values[frame.astype(int), symbol.astype(int)] / 2**self.sf) % 1 - 0.5
        is_down = (at >= _LORA_DOWN_START) & ~is_data
        return np.asarray(np.where(is_down, -rising, rising) * self.bandwidth)


@dataclasses.dataclass(frozen=True)
class Impulses:
    """Bursts of white noise at random times, as from a motor or a switching supply."""

    sample_rate: float
    level_db: float
    per_second: float = 200
    duration_s: float = 100e-6

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        starts = np.flatnonzero(rng.random(iq.size) < self.per_second / self.sample_rate)
        burst = np.arange(round(self.duration_s * self.sample_rate))
        places = np.unique((starts[:, None] + burst) % iq.size)
        deviation = 10 ** (self.level_db / 20) / 2**0.5
        out = iq.copy()
        out.flat[places] += rng.normal(0, deviation, 2 * places.size).view(complex)
        return out
