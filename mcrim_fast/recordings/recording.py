"""What every kind of recording offers."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.recordings.read_ahead import ReadAhead
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Samples
from mcrim_fast.support.pickling import Pickled
from mcrim_fast.support.text import printable

BLOCK_SAMPLES = 1 << 16
MIN_RATE_HZ = 1
MAX_HZ = 1e12  # of a sample rate or a centre
MAX_TIME_S = 250e9  # dates end with the year 9999
# How far a rate or a centre may be from the one that is assumed, as a share of it. The receiver follows that much.
MAX_CRYSTAL_ERROR = 20e-6
_MIN_TIME_S = 1e8  # clocks that were never set count from 0


@dataclasses.dataclass(frozen=True)
class Capture(Pickled):
    """What holds from one sample on. None says nothing new."""

    sample: int = 0
    center_hz: float | None = None
    time: float | None = None  # of that sample, in seconds since 1970 UTC
    lost: int = 0  # samples that a live source dropped just before it; `sample` counts them


class Pause(Capture):
    """A live source has stopped for now, as behind a squelch. Its next samples may still continue a frame."""


class Assumption(str):
    """The words for something that was assumed, with the arguments of `read` that would replace it."""

    arguments: Sequence[str]

    def __new__(cls, words: str, arguments: Sequence[str] = ()) -> Self:
        assumption = super().__new__(cls, words)
        assumption.arguments = arguments
        return assumption


Event = Samples | Capture
Item = TypeVar("Item", Capture, Event)


@dataclasses.dataclass(frozen=True)
class Recording:
    """`blocks()` yields 1-D complex64 from the start, with integers scaled to ±1. A pipe can be read once.

    Silence stands for samples that were lost. Real samples have a Q of 0, and a `datatype` that begins with "r".
    """

    blocks: Callable[[], Iterator[Samples]]
    sample_rate: float | None = None  # None if the file does not say
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # SigMF's `mcrim:` fields
    captures: Sequence[Capture] = (Capture(),)  # those that are known on opening; the first is at sample 0
    annotations: Sequence[Mapping[str, Any]] = ()  # SigMF's
    datatype: str | None = None  # of the stored samples, as SigMF spells it
    assumptions: Sequence[Assumption] = ()  # what was taken from a name, for want of a header
    may_retune: bool = False  # whether `events` can bring centres that `captures` lacks
    _events: Callable[[], Iterator[Event]] | None = None
    other_rates: Sequence[float] = ()  # that it may have instead, if only a name gave `sample_rate`
    _pipe: ReadAhead | None = None
    _sample_bytes: int = 8  # as they are stored

    @property
    def center_hz(self) -> float | None:
        """This is the centre frequency at the first sample, if it is known."""
        return self.captures[0].center_hz

    def __str__(self) -> str:
        """Say what is known of the samples, without reading any."""
        facts = [f"Recording of {self.datatype or 'complex'} samples"]
        facts.append("rate unknown" if self.sample_rate is None else f"{self.sample_rate:,.10g} a second")
        facts.append("centre unknown" if self.center_hz is None else f"centre {self.center_hz / 1e6:.10g} MHz")
        if self.captures[0].time is not None:
            facts.append(f"from {iso_time(self.captures[0].time)}")
        assumed = [f"assuming {assumption}" for assumption in self.assumptions]
        return printable("; ".join([", ".join(facts), *assumed]))

    def events(self) -> Iterator[Event]:
        """Yield the blocks, with each `Capture` in its place among them, and with no silence for what was lost."""
        return self._events() if self._events else with_captures(self.blocks(), self.captures)


class Content(NamedTuple):
    """What the reader of one format finds. Its events are read once."""

    events: Iterator[Event]
    dtype: np.dtype[Any] | None = None  # the sample type
    sample_rate: float | None = None
    captures: Sequence[Capture] = (Capture(),)
    settings: Mapping[str, Any] = {}
    annotations: Sequence[Mapping[str, Any]] = ()
    may_retune: bool = False


def has_real_samples(recording: Recording) -> bool:
    return (recording.datatype or "").startswith("r")


def with_captures(events: Iterable[Event], captures: Sequence[Capture]) -> Iterator[Event]:
    """Put these captures in their places, and give those among the events their sample."""
    position = 0
    waiting = list(reversed(captures))
    for event in events:
        while waiting and waiting[-1].sample <= position:
            yield waiting.pop()
        if isinstance(event, Capture):
            position += event.lost
            yield dataclasses.replace(event, sample=position)
            continue
        while waiting and waiting[-1].sample < position + event.size:
            before = waiting[-1].sample - position
            yield event[:before]
            yield waiting.pop()
            event = event[before:]
            position += before
        position += event.size
        yield event


def recentred(events: Iterable[Item], center_hz: float) -> Iterator[Item]:
    """Give the events this centre at the start. If the source has one there too, its retunes keep their distance."""
    shift_hz = 0.0
    for event in events:
        if isinstance(event, Capture) and event.center_hz is not None:
            if event.sample == 0:
                shift_hz = center_hz - event.center_hz
                yield dataclasses.replace(event, center_hz=center_hz)
            else:
                yield dataclasses.replace(event, center_hz=event.center_hz + shift_hz)
        else:
            yield event


def blocks_in(events: Iterable[Event]) -> Iterator[Samples]:
    for event in events:
        if isinstance(event, Capture):
            yield from silence(event.lost)
        else:
            yield event


def silence(size: int) -> Iterator[Samples]:
    return (np.zeros(min(BLOCK_SAMPLES, size - start), np.complex64) for start in range(0, size, BLOCK_SAMPLES))


def checked_center(name: str, hz: Any) -> float:
    return checks.number(name, hz, -MAX_HZ, MAX_HZ)


def plausible_time(seconds: float) -> float | None:
    return seconds if _MIN_TIME_S < seconds < MAX_TIME_S else None


def iso_time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.datetime.fromtimestamp(min(seconds, MAX_TIME_S), datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def is_same_rate(one: float, other: float) -> bool:
    """A radio's clock only comes near the rate that it is asked for."""
    return math.isclose(one, other, rel_tol=MAX_CRYSTAL_ERROR)


def checked_rate(name: str, rate: Any) -> float:
    return checks.number(name, rate, MIN_RATE_HZ, MAX_HZ)


def checked_blocks(blocks: Iterable[ArrayLike]) -> Iterator[AnyArray]:
    """Check the blocks, and cut them to a size that converts within the cache."""
    if isinstance(blocks, np.ndarray) and blocks.ndim == 1:
        blocks = [blocks]
    for block in blocks:
        samples = checks.stream("each block", block)
        yield from (samples[start : start + BLOCK_SAMPLES] for start in range(0, samples.size, BLOCK_SAMPLES))
