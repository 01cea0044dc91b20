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

_BLOCK = 1 << 16
_GROUP = 256  # samples that count together as sending or silent
_SILENT = 0.01  # of the power of the strongest group


class Levels(NamedTuple):
    size: int
    peak: float
    power: float  # while it sends


def levels(blocks: Iterable[Samples]) -> Levels:
    size, peak, tally = 0, 0.0, np.zeros((2, 2048))  # energy and samples, by the binary exponent of a group's power
    for block in filter(np.size, blocks):
        powers = np.square(np.abs(block), dtype=np.float64)
        if not np.isfinite(powers).all():
            raise ValueError(f"samples must be finite; sample {size + np.argmin(np.isfinite(powers))} is not")
        starts = np.arange(0, block.size, _GROUP)
        energies = np.add.reduceat(powers, starts)
        counts = np.diff(starts, append=block.size)
        exponents = np.frexp(energies / counts + 1e-300)[1] + 1024
        tally += np.bincount(exponents, energies, 2048), np.bincount(exponents, counts, 2048)
        size = size + block.size
        peak = max(peak, math.sqrt(powers.max()))
    strongest = int(np.flatnonzero(tally[1]).max(initial=0))
    energy, count = tally[:, max(strongest + round(math.log2(_SILENT)), 0) :].sum(axis=1)
    return Levels(size, peak, float(energy / max(count, 1)))


@dataclasses.dataclass
class Route:
    """One stream on its way to the receiver."""

    blocks: Iterator[Samples]
    size: int
    delay: float  # samples
    pace: float  # its clock over the receiver's
    frequency: float  # turns a sample
    gain: complex

    @property
    def end(self) -> int:
        return math.ceil(self.delay + self.size / self.pace)

    def arrival(self, sample: int) -> int:
        return max(round(self.delay + sample / self.pace), 0)

    def arriving(self, size: int) -> Iterator[Samples]:
        """The first `size` samples at the receiver, in blocks."""
        window = SampleBuffer()
        sinc = pulse(1)
        mixer = Mixer(self.frequency)
        for first in range(0, size, _BLOCK):
            count = min(_BLOCK, size - first)
            position = (first - self.delay) * self.pace
            needed = position + count * self.pace + sinc.half_span_samples
            while window.end < needed and (block := next(self.blocks, None)) is not None:
                window.append(block)
            window.keep_from(position - sinc.half_span_samples)
            matched = sinc.match(window.samples, position - window.first, self.pace, count)
            yield mixer.shift(matched) * np.complex64(self.gain)


def mixed(routes: Sequence[Route], noise: NoiseSource | None) -> Iterator[Samples]:
    size = max(route.end for route in routes)
    for parts in zip(*(route.arriving(size) for route in routes), strict=True):
        total = sum(parts[1:], parts[0])
        if noise:
            noise.add_to(total)
        yield total
