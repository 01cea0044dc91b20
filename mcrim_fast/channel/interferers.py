"""Other systems' signals, as effects that add them. Each has the power `level_db` while it sends."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from mcrim_fast.channel.effects import seconds, turned
from mcrim_fast.support.arrays import AnyArray, Doubles, Indices, Samples

# A LoRa frame, in symbols. Its last down-chirp is cut to a quarter.
_LORA_PREAMBLE = [0] * 8 + [8, 16] + [0] * 3  # the values of its up-chirps, its sync word and its down-chirps
_LORA_DOWN_START = 10
_LORA_DATA_START = 12.25
_LORA_DATA_SYMBOLS = 50

_Course = Callable[[Doubles], Doubles]  # one transmission's frequency at ascending times, which may come in parts


class _Data:
    """An endless row of random items, drawn as they are asked for."""

    def __init__(self, draw: Callable[[int], AnyArray]) -> None:
        self._draw = draw
        self._kept = draw(0)
        self._first = 0  # the number of the first item that is kept

    def at(self, numbers: Indices) -> tuple[AnyArray, Indices]:
        """Return some items, and where these ascending numbers lie in them. Earlier ones are then forgotten."""
        missing = numbers[-1] + 1 - self._first - len(self._kept)
        self._kept = np.concatenate([self._kept, self._draw(missing)])[numbers[0] - self._first :]
        self._first = numbers[0]
        return self._kept, numbers - self._first


@dataclasses.dataclass(frozen=True)
class _Sender:
    """The signal has constant amplitude and continuous phase. A subclass gives its frequency.

    While that lies outside the sampled band, the signal is silent, as behind a radio's filter.
    """

    sample_rate: float
    level_db: float
    offset_hz: float

    def _course(self, rng: np.random.Generator) -> _Course:
        return np.zeros_like

    def _wave(self, hz: Doubles, first_cycles: Doubles | float) -> Samples:
        amplitudes = np.where(np.abs(hz) <= self.sample_rate / 2, 10 ** (self.level_db / 20), 0)
        return turned(amplitudes.astype(np.complex64), hz.cumsum(axis=-1) / self.sample_rate + first_cycles)

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        hz = self.offset_hz + np.array([self._course(rng)(seconds(iq, self.sample_rate)) for _ in iq])
        return iq + self._wave(hz, rng.random((len(iq), 1)))

    def blocks(self, block_samples: int, rng: np.random.Generator) -> Iterator[Samples]:
        """Yield one endless transmission, in blocks that join up."""
        cycles = rng.random()
        course = self._course(rng)
        for first in itertools.count(0, block_samples):
            hz = self.offset_hz + course(np.arange(first, first + block_samples) / self.sample_rate)
            yield self._wave(hz, cycles)
            cycles = (cycles + hz.sum() / self.sample_rate) % 1


@dataclasses.dataclass(frozen=True)
class Carrier(_Sender):
    pass


@dataclasses.dataclass(frozen=True)
class FSK(_Sender):
    baud: float = 4800
    deviation_hz: float = 5000

    def _course(self, rng: np.random.Generator) -> _Course:
        data = _Data(lambda bits: rng.choice([-self.deviation_hz, self.deviation_hz], bits))

        def hz(time: Doubles) -> Doubles:
            tones, bit = data.at((time * self.baud).astype(int))
            return np.asarray(tones[bit])

        return hz


@dataclasses.dataclass(frozen=True)
class LoRaTraffic(_Sender):
    """Frames with no gap, joined at a random moment: 8 up-chirps, 2 of sync, 2.25 down-chirps, and random data."""

    sf: int = 7
    bandwidth: float = 125e3

    def _frames(self, rng: np.random.Generator, count: int) -> Indices:
        values = rng.integers(2**self.sf, size=(count, len(_LORA_PREAMBLE) + _LORA_DATA_SYMBOLS))
        values[:, : len(_LORA_PREAMBLE)] = _LORA_PREAMBLE
        return values

    def _course(self, rng: np.random.Generator) -> _Course:
        length = _LORA_DATA_START + _LORA_DATA_SYMBOLS
        joined_symbols = rng.uniform(0, length)
        data = _Data(functools.partial(self._frames, rng))

        def hz(time: Doubles) -> Doubles:
            number, at = np.divmod(time * self.bandwidth / 2**self.sf + joined_symbols, length)
            is_data = at >= _LORA_DATA_START
            cut_off = len(_LORA_PREAMBLE) - _LORA_DATA_START
            symbol, within = np.divmod(np.where(is_data, at + cut_off, at), 1)
            values, frame = data.at(number.astype(int))
            rising = (within + values[frame, symbol.astype(int)] / 2**self.sf) % 1 - 0.5
            is_down = (at >= _LORA_DOWN_START) & ~is_data
            return np.asarray(np.where(is_down, -rising, rising) * self.bandwidth)

        return hz


@dataclasses.dataclass(frozen=True)
class SweptCarrier(_Sender):
    """A radar or a jammer, joined at a random moment. It sweeps `span_hz` around its offset, over and over.

    At the end of the span it jumps back, as a sawtooth; or, as a `triangle`, it turns round.
    """

    span_hz: float = 200e3
    hz_per_s: float = 100e6  # negative for a sawtooth that falls
    triangle: bool = False

    def _course(self, rng: np.random.Generator) -> _Course:
        joined_spans = rng.uniform(0, 2)

        def hz(time: Doubles) -> Doubles:
            spans = time * self.hz_per_s / self.span_hz + joined_spans
            place = np.abs(spans % 2 - 1) if self.triangle else spans % 1
            return np.asarray((place - 0.5) * self.span_hz)

        return hz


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
