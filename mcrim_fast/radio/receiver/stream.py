"""One stream of samples, from its first chunk to its flush: each channel's state, and the threads that share them."""

import copy
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcrim_fast.dsp import filter_bank
from mcrim_fast.dsp.conversion import Resampler
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.jit import halting
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver import express
from mcrim_fast.radio.receiver.excision import Exciser, ExcisionStream
from mcrim_fast.radio.receiver.front_end import BLOCK_CHIPS, FrontEnd
from mcrim_fast.radio.receiver.noise_floor import NoiseFloor
from mcrim_fast.radio.receiver.packets import Packet
from mcrim_fast.radio.receiver.scheduling import MAX_DELAY_SYMBOLS, Scheduler, Step
from mcrim_fast.radio.receiver.search import Search
from mcrim_fast.radio.receiver.spurs import Sighting, SpurFilter, sighting_of
from mcrim_fast.radio.receiver.stats import Stats
from mcrim_fast.support.arrays import AnyArray, Samples
from mcrim_fast.support.sharing import Task, recall, results_of

_SHARED_BLOCKS = 4  # of the front end; several channels wait for so many, to be worth sharing among threads
_MAX_BLOCKS = 8  # at once, which bounds the memory that a long chunk takes


class Design(NamedTuple):
    """What all streams of one receiver have in common. None of it changes."""

    bands: Sequence[Band]  # one for each channel
    searches: Sequence[Search]  # one for each spreading factor, the lowest first
    exciser: Exciser
    fourier: Fourier
    method: str
    phases: int
    conjugate: bool
    low_latency: bool

    @property
    def block_chips(self) -> int:
        """The length of the front end's blocks."""
        express_chips = express.BLOCK_SYMBOLS * self.searches[0].symbol_chips
        return min(BLOCK_CHIPS, express_chips) if self.low_latency else BLOCK_CHIPS

    @property
    def batch_blocks(self) -> int:
        """How many of the front end's blocks the channels take at a time."""
        return _SHARED_BLOCKS if len(self.bands) > 1 and not self.low_latency else 1

    @property
    def express_searches(self) -> Sequence[Search]:
        """Each has an express lane of its own, so that short symbols do not wait for long ones."""
        return self.searches if self.low_latency else ()

    @property
    def max_delay_s(self) -> float:
        band = self.bands[0]
        longest_symbol_chips = max(search.symbol_chips for search in self.searches)
        chips = MAX_DELAY_SYMBOLS * longest_symbol_chips
        chips += self.batch_blocks * self.block_chips
        chips += self.exciser.delay_chips
        return chips / band.bandwidth + filter_bank.DELAY_SAMPLES / band.working_rate


Turn = list[list[Sighting]]  # the sightings of each step that one block completes in one lane


class _Turns(NamedTuple):
    """Those of one block in one channel."""

    express: list[Turn]  # for each sf
    thorough: Turn


class _Channel:
    """The stages that each channel has to itself: resampling, excision, and the schedulers with all under them."""

    def __init__(self, design: Design, band: Band, resampler: Resampler) -> None:
        self.stats = Stats()
        self._band = band
        self._resampler = resampler
        self._excision = ExcisionStream(design.exciser, self.stats)
        noise_floor = NoiseFloor(band)
        self._thorough = Scheduler(design.searches, band, design.method, design.phases, self.stats, noise_floor)
        self._express = [
            express.ExpressScheduler([search], band, design.method, design.phases, Stats(is_logged=False), noise_floor)
            for search in design.express_searches
        ]

    def receive(self, blocks: Sequence[Samples], last: bool) -> list[_Turns]:
        turns = []
        for number, block in enumerate(blocks, 1):
            halting.check()
            ends = last and number == len(blocks)
            resampled = self._resampler.convert(block, ends)
            quick = [self._turn(scheduler, [resampled], ends) for scheduler in self._express]
            thorough = self._turn(self._thorough, self._excision.feed(resampled, ends), ends)
            turns.append(_Turns(quick, thorough))
        return turns

    def _turn(self, scheduler: Scheduler, blocks: Iterable[Samples], last: bool) -> Turn:
        turn: Turn = []
        for block in blocks:
            turn += map(self._sightings, scheduler.feed(block))
        if last:
            turn += map(self._sightings, scheduler.flush())
        return turn

    def _sightings(self, step: Step) -> list[Sighting]:
        return [sighting_of(frame, self._band, step.noise_power) for frame in step.reported + step.active]

    def last_heard_s(self) -> float:
        return max(lane.last_heard_samples() for lane in (self._thorough, *self._express)) / self._band.working_rate


class Stream:
    """An exception leaves it anywhere within a step, so after one it can only be halted and asked for its results."""

    def __init__(self, design: Design, is_compiled: bool) -> None:
        offsets_hz = [band.offset_hz for band in design.bands]
        self._front_end = FrontEnd(design.bands[0], offsets_hz, design.conjugate, design.fourier, design.block_chips)
        self._channels = [
            _Channel(design, band, resampler)
            for band, resampler in zip(design.bands, self._front_end.resamplers, strict=True)
        ]
        self._design = design
        self._stats = Stats()
        bandwidth = design.bands[0].bandwidth
        self._spurs = SpurFilter(bandwidth, self._stats)
        self._express_spurs = [express.ExpressSpurFilter(bandwidth) for _ in design.express_searches]
        self._merger = express.LaneMerger(bandwidth, design.max_delay_s) if design.low_latency else None
        self._batch_blocks = design.batch_blocks
        self._filtering: list[Task[list[Samples]]] = []  # one for each block
        self._receiving: list[Task[list[_Turns]]] = []  # one for each channel
        self._packets: list[Packet] = []
        self.is_compiled = is_compiled  # or a helper could hold the compiler's lock after `feed`, when the caller forks
        self._is_halted = False

    def feed(self, samples: AnyArray, threads: int) -> None:
        for job in self._front_end.feed(samples):
            task = Task(job)
            self._filtering.append(task)
            if threads > 1 and self.is_compiled:
                task.offer(threads)
            else:
                task.run()  # while its samples are in the cache
            if len(self._filtering) == _MAX_BLOCKS:
                self._receive(_MAX_BLOCKS, threads, last=False)
        batches = len(self._filtering) // self._batch_blocks
        if batches:
            self._receive(batches * self._batch_blocks, threads, last=False)

    def flush(self, threads: int) -> None:
        self._filtering.append(Task(self._front_end.flush()))
        self._receive(len(self._filtering), threads, last=True)

    def take_packets(self) -> list[Packet]:
        """Return the packets that have been completed since the last call."""
        packets = self._packets
        self._packets = []
        return packets

    def take_arrived(self, threads: int) -> list[Packet]:
        """End a copy of the stream, so that a frame which later samples continue is not lost here."""
        design = self._design
        acquirers = [acquirer for search in design.searches for acquirer in search.acquirers]
        unchanging = [design, design.exciser, design.fourier, *design.bands, *design.searches, *acquirers]
        unchanging += [acquirer.modem for acquirer in acquirers]
        ending = copy.deepcopy(self, {id(part): part for part in unchanging})
        try:
            ending.flush(threads)
        finally:
            ending.halt()
        self._merger = self._merger or express.LaneMerger(design.bands[0].bandwidth, design.max_delay_s)
        return self._merger.new_among(ending.take_packets(), is_express=True)

    def stats(self) -> Stats:
        return Stats([self._stats, *(channel.stats for channel in self._channels)])

    def last_heard_s(self) -> float:
        return max(channel.last_heard_s() for channel in self._channels)

    def halt(self) -> None:
        """Return once no helper works on this stream."""
        self._is_halted = True
        recall([*self._filtering, *self._receiving])

    def _receive(self, blocks: int, threads: int, last: bool) -> None:
        filtered = results_of(self._filtering[:blocks])
        del self._filtering[:blocks]
        self.is_compiled = True
        self._receiving = [
            Task(functools.partial(self._receive_channel, channel, own_blocks, last))
            for channel, *own_blocks in zip(self._channels, *filtered, strict=True)
        ]
        for task in self._receiving:
            task.offer(threads)
        by_channel = results_of(self._receiving)
        self._receiving = []
        for block in zip(*by_channel, strict=True):
            for lane, spurs in enumerate(self._express_spurs):
                self._report([turns.express[lane] for turns in block], spurs, is_express=True)
            self._report([turns.thorough for turns in block], self._spurs, is_express=False)

    def _report(self, by_channel: Sequence[Turn], spurs: SpurFilter, is_express: bool) -> None:
        for step in itertools.zip_longest(*by_channel, fillvalue=()):
            packets = spurs.packets_of(list(itertools.chain(*step)))
            self._packets += self._merger.new_among(packets, is_express) if self._merger else packets

    def _receive_channel(self, channel: _Channel, blocks: Sequence[Samples], last: bool) -> list[_Turns]:
        return halting.serially(lambda: channel.receive(blocks, last), lambda: self._is_halted)
