"""A stream of samples to the packets of many channels and spreading factors."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from mcrim_fast.dsp import filter_bank
from mcrim_fast.dsp.conversion import Resampler
from mcrim_fast.gateway import Gateway
from mcrim_fast.jit import threads as kernel_threads
from mcrim_fast.modem import Modem
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import Framing, checked_radio_modem
from mcrim_fast.radio.receiver import front_end, scheduling
from mcrim_fast.radio.receiver.cleaning import Cleaner
from mcrim_fast.radio.receiver.packets import Packet, Sighting, SpurFilter, sighting_of
from mcrim_fast.radio.receiver.search import Search
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples
from mcrim_fast.support.sharing import Task, results_of

MOST_CHANNELS, MOST_THREADS = 256, 256
_MOST_CHIPS = 1 << 20  # channels times the longest symbol; each takes about 4 kB
_SHARED_BLOCKS, _MOST_BLOCKS = 4, 8  # of the front end, at once; several channels wait for enough to share


def usual_users(modem: Modem) -> int:
    return min(8, modem.max_users)


def _listed(name: str, values: Any, most: int) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list; got {checks.shown(values)}")
    entries = list(itertools.islice(values, most + 1))
    if not 0 < len(entries) <= most:
        raise ValueError(f"{name} must have 1 to {most} entries; got {'more' if entries else 'none'}")
    return entries


def _require_distinct(name: str, values: Sequence[float]) -> None:
    for place, value in enumerate(values):
        if value in values[:place]:
            raise ValueError(f"{name} must differ; got {value:g} twice")


class _Channel:
    def __init__(self, band: Band, resampler: Resampler, cleaner: Cleaner, scheduler: scheduling.Scheduler) -> None:
        self._band, self._resampler, self._cleaner, self._scheduler = band, resampler, cleaner, scheduler

    def hear(self, blocks: Sequence[Samples], last: bool) -> list[list[Sighting]]:
        """What each step that these blocks complete has seen."""
        with kernel_threads.serial():
            return [
                [sighting_of(frame, self._band, frame in ended) for frame in ended + under_way]
                for ended, under_way in self._steps(blocks, last)
            ]

    def _steps(self, blocks: Sequence[Samples], last: bool) -> Iterator[scheduling.Step]:
        for number, block in enumerate(blocks, 1):
            ends = last and number == len(blocks)
            for cleaned in self._cleaner.feed(self._resampler.convert(block, ends), ends):
                yield from self._scheduler.feed(cleaned)
        if last:
            yield from self._scheduler.flush()


class WidebandReceiver:
    """Finds and decodes the frames of every modem in every channel, also where they overlap.

    modems: one for each spreading factor.
    offsets_hz: how far above the centre each channel lies.
    users: below which senders are numbered; by default 8, or as many as a modem's chirp rates allow.
    threads: that share the channels; by default as many as Numba has.
    The other arguments are as for `Receiver`.

    The packets and their order depend neither on how the stream is cut into chunks nor on `threads`.

    >>> from mcrim_fast import Transmitter
    >>> receiver = WidebandReceiver([Modem(sf=7), Modem(sf=8)], offsets_hz=[-200e3, 0, 200e3])
    >>> packets = receiver.feed(Transmitter(Modem(sf=8), offset_hz=200e3).frame(b"payload")) + receiver.flush()
    >>> [(packet.sf, packet.offset_hz, packet.payload) for packet in packets]
    [(8, 200000.0, b'payload')]
    """

    def __init__(
        self,
        modems: Iterable[Modem],
        offsets_hz: Iterable[float],
        users: int | None = None,
        sample_rate: float = 1e6,
        bandwidth: float = 125e3,
        threads: int | None = None,
        *,
        method: str = "joint",
        phases: int = 8,
        conjugate: bool = False,
    ) -> None:
        modems = [checked_radio_modem(modem) for modem in _listed("modems", modems, 16)]
        self._bands = [Band(sample_rate, bandwidth, hz) for hz in _listed("offsets_hz", offsets_hz, MOST_CHANNELS)]
        _require_distinct("the modems' sf", [modem.sf for modem in modems])
        _require_distinct("offsets_hz", [band.offset_hz for band in self._bands])
        highest = max(modem.sf for modem in modems)
        if len(self._bands) << highest > _MOST_CHIPS:
            most = _MOST_CHIPS >> highest
            raise ValueError(f"at sf {highest}, offsets_hz may have {most} entries; got {len(self._bands)}")
        self._conjugate = checks.flag("conjugate", conjugate)
        self._threads = None if threads is None else checks.integer("threads", threads, 1, MOST_THREADS)
        self._gateways = [
            Gateway(modem, usual_users(modem) if users is None else users, method, phases)
            for modem in sorted(modems, key=lambda modem: modem.sf)
        ]
        self._searches = [Search([Framing(modem) for modem in gateway.modems]) for gateway in self._gateways]
        senders = [modem for gateway in self._gateways for modem in gateway.modems]
        self._cleaner = Cleaner(senders, self._bands[0].pulse.samples_per_chip)
        self._jobs: list[Task[list[Samples]]] = []
        self._is_compiled = False  # or a helper could hold the compiler's lock after `feed`, when the caller forks
        self._batch = _SHARED_BLOCKS if len(self._bands) > 1 else 1
        self._start()

    @property
    def max_delay_s(self) -> float:
        """Every frame is reported before this much signal has followed its end."""
        band, longest = self._bands[0], max(search.length for search in self._searches)
        chips = scheduling.MOST_DELAY * longest + self._batch * front_end.BLOCK_CHIPS
        chips += self._cleaner.delay_chips
        return chips / band.bandwidth + filter_bank.DELAY / band.working_rate

    def feed(self, chunk: ArrayLike) -> list[Packet]:
        """Take the next 1-D samples, of any number; returns the packets that they complete.

        A NaN or infinite sample counts as 0, with a warning.
        """
        packets, workers = [], self._workers()
        for job in self._front_end.feed(checks.stream("chunk", chunk)):
            self._jobs.append(Task(job, workers if self._is_compiled else 1))
            if len(self._jobs) == _MOST_BLOCKS:
                packets += self._hear(workers, last=False)
        return packets + self._hear(workers, last=False) if len(self._jobs) >= self._batch else packets

    def flush(self) -> list[Packet]:
        """End the stream and return the remaining packets. The next `feed` starts a new stream, at time 0."""
        workers = self._workers()
        self._jobs.append(Task(self._front_end.flush(), workers))
        packets = self._hear(workers, last=True)
        self._start()
        return packets

    def _workers(self) -> int:
        return min(len(self._channels), self._threads or kernel_threads.available())

    def _hear(self, workers: int, last: bool) -> list[Packet]:
        count = len(self._jobs) if last else len(self._jobs) // self._batch * self._batch
        jobs, self._jobs = self._jobs[:count], self._jobs[count:]
        blocks = zip(self._channels, *results_of(jobs), strict=True)
        self._is_compiled = True
        heard = results_of([Task(functools.partial(channel.hear, own, last), workers) for channel, *own in blocks])
        steps = (list(itertools.chain(*step)) for step in itertools.zip_longest(*heard, fillvalue=()))
        return [packet for sightings in steps for packet in self._spurs.passed(sightings)]

    def _start(self) -> None:
        band, gateway = self._bands[0], self._gateways[0]
        self._front_end = front_end.FrontEnd(band, [band.offset_hz for band in self._bands], self._conjugate)
        self._spurs: SpurFilter = SpurFilter(band.bandwidth)
        self._channels: list[_Channel] = [
            _Channel(
                band,
                resampler,
                self._cleaner.for_a_new_stream(),
                scheduling.Scheduler(self._searches, band.pulse, gateway.method, gateway.phases),
            )
            for band, resampler in zip(self._bands, self._front_end.resamplers, strict=True)
        ]
