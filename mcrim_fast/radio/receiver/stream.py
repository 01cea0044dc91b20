"""One stream of samples, from its first chunk to its flush: each channel's state, and the threads that share them."""

import collections
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcrim_fast.dsp.conversion import Resampler
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.jit import halting
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver import scheduling
from mcrim_fast.radio.receiver.excision import Cleaner
from mcrim_fast.radio.receiver.front_end import FrontEnd
from mcrim_fast.radio.receiver.packets import Packet, Sighting, SpurFilter, sighting_of
from mcrim_fast.radio.receiver.search import Search
from mcrim_fast.support.arrays import AnyArray, Samples
from mcrim_fast.support.sharing import Task, recall, results_of

_SHARED_BLOCKS, _MAX_BLOCKS = 4, 8  # of the front end, at once; several channels wait for enough to share


class Design(NamedTuple):
    """What all streams of one receiver have in common. None of it changes."""

    bands: Sequence[Band]  # one for each channel
    searches: Sequence[Search]  # one for each spreading factor
    cleaner: Cleaner
    fourier: Fourier
    method: str
    phases: int
    conjugate: bool

    @property
    def batch_blocks(self) -> int:
        """How many of the front end's blocks the channels take at a time."""
        return _SHARED_BLOCKS if len(self.bands) > 1 else 1


class _Channel:
    def __init__(self, design: Design, band: Band, resampler: Resampler) -> None:
        self._band = band
        self._resampler = resampler
        self._cleaner = design.cleaner.for_a_new_stream()
        self.scheduler = scheduling.Scheduler(design.searches, band.pulse, design.method, design.phases)

    def hear(self, blocks: Sequence[Samples], last: bool) -> list[list[Sighting]]:
        """What each step that these blocks complete has seen."""
        return [
            [sighting_of(frame, self._band, frame in ended) for frame in ended + under_way]
            for ended, under_way in self._steps(blocks, last)
        ]

    def _steps(self, blocks: Sequence[Samples], last: bool) -> Iterator[scheduling.Step]:
        for number, block in enumerate(blocks, 1):
            halting.check()
            ends = last and number == len(blocks)
            for cleaned in self._cleaner.feed(self._resampler.convert(block, ends), ends):
                yield from self.scheduler.feed(cleaned)
        if last:
            yield from self.scheduler.flush()


class Stream:
    """An exception leaves it anywhere within a step, so after one it is good only for `halt` and `take_packets`."""

    def __init__(self, design: Design, is_compiled: bool) -> None:
        offsets_hz = [band.offset_hz for band in design.bands]
        self._front_end = FrontEnd(design.bands[0], offsets_hz, design.conjugate, design.fourier)
        self._channels = [
            _Channel(design, band, resampler)
            for band, resampler in zip(design.bands, self._front_end.resamplers, strict=True)
        ]
        self._spurs = SpurFilter(design.bands[0].bandwidth)
        self._batch_blocks = design.batch_blocks
        self._filtering: list[Task[list[Samples]]] = []  # one for each block
        self._hearing: list[Task[list[list[Sighting]]]] = []  # one for each channel
        self._packets: list[Packet] = []
        self.is_compiled = is_compiled  # or a helper could hold the compiler's lock after `feed`, when the caller forks
        self._is_halted = False

    def feed(self, samples: AnyArray, threads: int) -> None:
        for job in self._front_end.feed(samples):
            self._filtering.append(Task(job))
            self._filtering[-1].offer(threads if self.is_compiled else 1)
            if len(self._filtering) == _MAX_BLOCKS:
                self._hear(_MAX_BLOCKS, threads, last=False)
        if blocks := len(self._filtering) // self._batch_blocks * self._batch_blocks:
            self._hear(blocks, threads, last=False)

    def flush(self, threads: int) -> None:
        self._filtering.append(Task(self._front_end.flush()))
        self._hear(len(self._filtering), threads, last=True)

    def take_packets(self) -> list[Packet]:
        """Those that have been completed since the last call."""
        packets = self._packets
        self._packets = []
        return packets

    def counts(self) -> collections.Counter[str]:
        return sum((channel.scheduler.counts for channel in self._channels), collections.Counter())

    def halt(self) -> None:
        """On return, no helper works on this stream."""
        self._is_halted = True
        recall([*self._filtering, *self._hearing])

    def _hear(self, blocks: int, threads: int, last: bool) -> None:
        filtered = results_of(self._filtering[:blocks])
        del self._filtering[:blocks]
        self.is_compiled = True
        self._hearing = [
            Task(functools.partial(self._hear_channel, channel, own_blocks, last))
            for channel, *own_blocks in zip(self._channels, *filtered, strict=True)
        ]
        for task in self._hearing:
            task.offer(threads)
        heard = results_of(self._hearing)
        self._hearing = []
        for step in itertools.zip_longest(*heard, fillvalue=()):
            self._packets += self._spurs.passed(list(itertools.chain(*step)))

    def _hear_channel(self, channel: _Channel, blocks: Sequence[Samples], last: bool) -> list[list[Sighting]]:
        return halting.serially(lambda: channel.hear(blocks, last), lambda: self._is_halted)
