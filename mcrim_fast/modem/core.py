"""A modem without its checks: the one internal interface for the gateway, the radio and the simulator."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.mapping.synthesis import Tones, synthesize
from mcrim_fast.modem import tables
from mcrim_fast.modem.detectors import LikelihoodDetector, PeakDetector
from mcrim_fast.modem.engines import Dechirper
from mcrim_fast.support.arrays import AnyArray, Bytes, Indices, Samples, read_only


class Mapping(Protocol):
    """It maps packed bits to (symbols, tones) ascending indices below `count`, and back."""

    count: int
    tones: int
    bits: int

    @property
    def last(self) -> Indices: ...
    def unrank(self, packed: Bytes, symbols: int) -> Indices: ...
    def rank(self, indices: Indices) -> Bytes: ...


class Core:
    """It works on blocks of (symbols, samples) that the caller has checked. Tables are built on first use."""

    def __init__(
        self,
        mapping: Mapping,
        chirps: Callable[[], tables.ChirpSet],
        period: int,
        samples: int,
        rule: str = "peak",
        engine: str = "auto",
    ) -> None:
        self.mapping = mapping
        self.period = period
        self.samples = samples
        self._build_chirps = chirps
        self._rule = rule
        self._engine = engine

    @functools.cached_property
    def chirp_set(self) -> tables.ChirpSet:
        return self._build_chirps()

    @functools.cached_property
    def tones(self) -> Tones:
        return tables.tones(self.chirp_set)

    @functools.cached_property
    def dechirper(self) -> Dechirper:
        """It searches all indices, also those that are never sent."""
        return Dechirper(self.chirp_set, self.mapping.count, self._engine)

    @functools.cached_property
    def likelihood(self) -> LikelihoodDetector:
        return LikelihoodDetector(self.chirp_set, self.mapping.last, self._engine)

    @functools.cached_property
    def detector(self) -> PeakDetector | LikelihoodDetector:
        if self._rule == "glrt":
            return self.likelihood
        return PeakDetector(self.dechirper, self.mapping.tones)

    @property
    def takes_strongest(self) -> bool:
        """Whether any tones may be sent together, so that "peak" takes the strongest of all bins."""
        return True

    @property
    def is_orthogonal(self) -> bool:
        """Whether each tone is one of several orthogonal ones, and is decided on its own."""
        return self.mapping.tones == 1 and self.samples == self.period and len(self.chirp_set.chirps) == 1

    def detect(self, block: AnyArray) -> Indices:
        """Return (symbols, tones) indices, ascending."""
        return self.detector.detect(block)

    def spectrum(self, block: AnyArray, out: Samples) -> None:
        self.dechirper.spectrum(block, out)

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        """Return what "peak" or "glrt" decides, in any order, with Y at those indices."""
        return self.detector.peaks(block)

    def synthesize(self, indices: Indices, out: Samples) -> None:
        tones = self.mapping.tones
        amplitude = (self.period * tones) ** -0.5
        cost_ns = self.samples * (2 + tones) / 8
        threads.run(synthesize, len(out), cost_ns, read_only(indices, np.int64), self.tones, amplitude, out)

    def bits_of(self, indices: Indices) -> Bytes:
        """Return the (symbols, bits) of 0 and 1 that these ascending indices carry."""
        bits = np.unpackbits(self.mapping.rank(indices), count=len(indices) * self.mapping.bits)
        return bits.reshape(len(indices), self.mapping.bits)
