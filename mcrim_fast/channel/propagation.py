"""Mixing streams as the air would: each with its own delay, clock, carrier and gain, and noise over all."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.channel.noise import NoiseSource
from mcrim_fast.dsp.conversion import Mixer
from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.support.arrays import Samples

_BLOCK_SAMPLES = 1 << 16
_GROUP_SAMPLES = 256  # count together as sending or silent
_SILENT_POWER = 0.01  # of the strongest group's
_EXPONENTS = 2048  # the binary exponents that a double can have


class Levels(NamedTuple):
    size: int
    peak: float
    power: float  # while it sends


def levels(blocks: Iterable[Samples]) -> Levels:
    """Measure a stream in one pass. Groups are binned by power, since only the end shows which of them were silent."""
    size = 0
    peak = 0.0
    energy_by_exponent = np.zeros(_EXPONENTS)
    samples_by_exponent = np.zeros(_EXPONENTS)
    for block in filter(np.size, blocks):
        powers = np.square(np.abs(block), dtype=np.float64)
        if not np.isfinite(powers).all():
            raise ValueError(f"samples must be finite; sample {size + np.argmin(np.isfinite(powers))} is not")
        starts = np.arange(0, block.size, _GROUP_SAMPLES)
        energies = np.add.reduceat(powers, starts)
        counts = np.diff(starts, append=block.size)
        exponents = np.frexp(energies / counts + 1e-300)[1] + _EXPONENTS // 2
        energy_by_exponent += np.bincount(exponents, energies, _EXPONENTS)
        samples_by_exponent += np.bincount(exponents, counts, _EXPONENTS)
        size += block.size
        peak = max(peak, math.sqrt(powers.max()))
    strongest = int(np.flatnonzero(samples_by_exponent).max(initial=0))
    weakest = max(strongest + round(math.log2(_SILENT_POWER)), 0)
    energy = energy_by_exponent[weakest:].sum()
    sending_samples = samples_by_exponent[weakest:].sum()
    return Levels(size, peak, float(energy / max(sending_samples, 1)))


@dataclasses.dataclass
class Route:
    """One stream on its way to the receiver."""

    blocks: Iterator[Samples]
    size: int
    delay: float  # samples
    clock_ratio: float  # its clock over the receiver's
    frequency: float  # cycles a sample
    gain: complex

    @property
    def end(self) -> int:
        return math.ceil(self.delay + self.size / self.clock_ratio)

    def arrival(self, sample: int) -> int:
        return max(round(self.delay + sample / self.clock_ratio), 0)

    def arriving(self, size: int) -> Iterator[Samples]:
        """Yield the first `size` samples at the receiver, in blocks."""
        window = SampleBuffer()
        sinc = pulse(1)
        mixer = Mixer(self.frequency)
        for first in range(0, size, _BLOCK_SAMPLES):
            count = min(_BLOCK_SAMPLES, size - first)
            position = (first - self.delay) * self.clock_ratio
            needed = position + count * self.clock_ratio + sinc.half_span_samples
            while window.end < needed:
                block = next(self.blocks, None)
                if block is None:
                    break
                window.append(block)
            window.keep_from(position - sinc.half_span_samples)
            matched = sinc.match(window.samples, position - window.first, self.clock_ratio, count)
            yield mixer.shift(matched) * np.complex64(self.gain)


def mixed(routes: Sequence[Route], noise: NoiseSource | None) -> Iterator[Samples]:
    size = max(route.end for route in routes)
    for parts in zip(*(route.arriving(size) for route in routes), strict=True):
        total = sum(parts[1:], parts[0])
        if noise:
            noise.add_to(total)
        yield total
