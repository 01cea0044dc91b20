"""The stretches of a recording that are worth a search: its start, its loudest burst, and its end."""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.cli.advice.spectra import MIN_PROMINENCE, Spectra
from mcrim_fast.cli.plan import Plan
from mcrim_fast.kernels.frontend import conditioning
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.recording import Event
from mcrim_fast.support.arrays import AnyArray, Samples, read_only

_SYMBOLS = 96  # hold a lead-in and a header, and the receiver's delay in giving up on them
_MIN_CHIPS = 1 << 17  # 32 symbols at sf 12, which the sender may have
_MIN_SAMPLES = 1 << 22  # 4 s at the usual rate, since the first frame may come late
_MAX_SAMPLES = 1 << 24  # 128 MiB
# A burst is judged in the second of so many parts. The others show the noise, and hold the rest of its header.
_PARTS = 4
_MAX_LIVE_PART_S = 1.0  # so that someone who watches a radio need not wait long
_WATCHED_STRIDE = 8  # one slice in so many is looked at, which still meets the shortest frame at sf 7
_MAX_CENTERS = 8  # of a stretch that hops, since each takes a search of its own


class Excerpt(NamedTuple):
    """Samples that were all taken at one centre."""

    blocks: list[Samples]
    center_hz: float | None


_Piece = tuple[Samples, float | None]  # samples, and their centre
_Part = list[_Piece]


def _is_digital_silence(block: Samples) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((block[-1:] == block[:1]).all() and (block == block[:1]).all())


def _joined(blocks: Sequence[Samples]) -> Samples:
    """Values that no receiver takes become 0 here, so that no trial warns of them again."""
    samples = np.empty(sum(block.size for block in blocks), np.complex64)
    start = 0
    for block in blocks:
        floats = read_only(block, np.complex64).view(np.float32)
        conditioning.copy_usable(floats, samples[start:].view(np.float32))
        start += block.size
    return samples


def _by_center(parts: Sequence[_Part]) -> list[Excerpt]:
    blocks = collections.defaultdict(list)
    for samples, center_hz in itertools.chain(*parts):
        blocks[center_hz].append(samples)
    return [Excerpt(own, center_hz) for center_hz, own in blocks.items()][:_MAX_CENTERS]


class Excerpts:
    """A stretch gives an excerpt for each of its centres. Blocks of digital silence are left out."""

    def __init__(self, plan: Plan, is_live: bool = False) -> None:
        channels = plan.channels
        self._chip_samples = channels.chip_samples
        chips = max(_SYMBOLS * max(modem.length for modem in plan.modems), _MIN_CHIPS)
        size = min(max(chips * channels.chip_samples, _MIN_SAMPLES), _MAX_SAMPLES)
        part_samples = min(size / _PARTS, _MAX_LIVE_PART_S * channels.sample_rate) if is_live else size / _PARTS
        self._part_samples = max(round(part_samples), 1)
        self._max_parts = round(size / self._part_samples)
        self._parts: collections.deque[_Part] = collections.deque(maxlen=self._max_parts)
        self._peaks_and_medians: collections.deque[tuple[AnyArray, AnyArray]] = collections.deque(maxlen=_PARTS)
        self._held: list[_Piece] = []  # for the next part
        self._held_samples = 0
        self._center_hz: float | None = None
        self._first: list[_Part] = []
        self._loudest: list[Excerpt] = []
        self._prominence = 0.0  # of the loudest
        self._count = 0  # of all parts
        self.has_silence = False

    def add(self, event: Event) -> None:
        if isinstance(event, Capture):
            self._center_hz = self._center_hz if event.center_hz is None else event.center_hz
        elif _is_digital_silence(event):
            self.has_silence |= event.size > 1
        else:
            while event.size:
                block = event[: self._part_samples - self._held_samples]
                event = event[block.size :]
                self._hold(block)

    def _hold(self, block: Samples) -> None:
        self._held.append((block, self._center_hz))
        self._held_samples += block.size
        if self._held_samples < self._part_samples:
            return
        part = self._next_part()
        self._held = []
        self._held_samples = 0
        self._parts.append(part)
        self._count += 1
        if not self.is_first_whole:
            self._first.append(part)
        self._watch(part)

    def _next_part(self) -> _Part:
        runs = itertools.groupby(self._held, key=lambda piece: piece[1])
        return [(_joined([block for block, _ in run]), center_hz) for center_hz, run in runs]

    def _watch(self, part: _Part) -> None:
        spectra = Spectra([samples for samples, _ in part], self._chip_samples, _WATCHED_STRIDE)
        levels = spectra.levels(self._chip_samples)
        self._peaks_and_medians.append((levels.max(axis=0), np.median(levels, axis=0)))
        if self._count < _PARTS:
            return
        if self._count == _PARTS:
            self.mark(has_frame=False)
        peaks, medians = zip(*self._peaks_and_medians, strict=True)
        prominence = spectra.prominence(peaks[1], np.min(medians, axis=0), self._chip_samples)
        # Only a far louder one replaces it, since a long frame's later parts lack its header.
        if prominence > max(MIN_PROMINENCE, 2 * self._prominence):
            self._loudest = self.latest
            self._prominence = prominence

    def mark(self, has_frame: bool) -> None:
        """Take the latest stretch for the loudest. Unless the receiver has met a frame in it, any burst outranks it."""
        if has_frame or not self._prominence:
            self._loudest = self.latest
            self._prominence = np.inf if has_frame else 0.0

    def take_loudest(self) -> list[Excerpt]:
        """Return the loudest since the last call. At first, that is the start if there has been no burst."""
        loudest = self._loudest
        self._loudest = []
        self._prominence = 0.0
        return loudest

    @property
    def is_first_whole(self) -> bool:
        return len(self._first) == self._max_parts

    @property
    def first(self) -> list[Excerpt]:
        return _by_center(self._first) if self.is_first_whole else self.latest

    @property
    def latest(self) -> list[Excerpt]:
        return _by_center([*self._parts, self._next_part()])

    def all(self) -> list[Excerpt]:
        """Return those of all stretches that differ, the likeliest first."""
        if self._count <= self._max_parts:
            return self.latest
        return (self._loudest if self._prominence else []) + self.first + self.latest
