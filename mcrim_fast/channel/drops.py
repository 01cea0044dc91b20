"""Samples that a radio drops, or repeats, without a word."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.support.arrays import Samples


class Drop(NamedTuple):
    at_sample: int  # counted before any drop
    samples: int  # that are lost from there on; or, if negative, that come a second time before it


def with_drops(blocks: Iterable[Samples], drops: Sequence[Drop]) -> Iterator[Samples]:
    """Yield the stream with these drops. They are in order, and none touches the samples of another."""
    memory_samples = max((-drop.samples for drop in drops), default=0)
    recent = np.empty(0, np.complex64)
    pending = list(drops)
    position = stop = 0
    for block in blocks:
        kept = recent[max(recent.size - memory_samples, 0) :]
        first = stop - kept.size
        recent = np.concatenate([kept, block])
        stop += block.size
        while pending and pending[0].at_sample <= stop:
            drop = pending.pop(0)
            yield recent[position - first : drop.at_sample - first]
            position = drop.at_sample + drop.samples
        yield recent[position - first :]
        position = max(position, stop)


def position_after(sample: int, drops: Sequence[Drop]) -> int:
    """Return where a sample lies after these drops; or, if it was lost, where the gap closed."""
    earlier = [drop for drop in drops if drop.at_sample <= sample]
    return sample - sum(min(drop.samples, sample - drop.at_sample) for drop in earlier)
