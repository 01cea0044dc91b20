"""Error counts that can be added up, and the confidence intervals that follow from them.

Errors come in bursts, so they are counted by independent units: symbols, or frames where symbols share a gain.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv

from mcrim_fast.support.arrays import Doubles, Indices

_TAIL = 0.025


class Count(NamedTuple):
    """One kind of error. A unit's score is the share of it that is wrong, times its importance weight."""

    errors: int = 0
    units: int = 0
    failed_units: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, errors: Indices, unit_size: int, weights: Doubles | None) -> "Count":
        failed = np.flatnonzero(errors)
        scores = errors[failed] / unit_size * (1 if weights is None else weights[failed])
        sums = scores.sum(), np.square(scores).sum(), scores.max(initial=0)
        return cls(int(errors.sum()), errors.size, failed.size, *map(float, sums))

    def plus(self, other: "Count") -> "Count":
        sums = (mine + theirs for mine, theirs in zip(self[:-1], other[:-1], strict=True))
        return Count._make([*sums, max(self.largest, other.largest)])

    @property
    def rate(self) -> float:
        return self.total / max(self.units, 1)

    @property
    def effective_failures(self) -> float:
        """How many failed units of equal score would give this relative precision."""
        return self.total**2 / self.squares if self.squares else 0.0

    def interval(self, most_weight: float, least_failures: float = 0) -> tuple[float, float]:
        """95% bounds on the rate. For scores of 0 and 1 they are Clopper and Pearson's.

        Each is a quantile of the mean under Dirichlet weights, with one more unit that was not seen: a clean one
        for the lower bound, a bad one for the upper. Under `least_failures`, that one is as bad as can be.
        """
        if not self.units:
            return 0.0, 1.0
        if not self.total or self.effective_failures < least_failures:
            worst = most_weight
        elif most_weight > 1:
            worst = self.largest  # heavy weights belong to strong gains, which do not fail
        else:
            worst = self.largest + (1 - self.largest) / (self.failed_units + 1)
        return min(self._quantile(0, _TAIL), self.rate), max(self._quantile(worst, 1 - _TAIL), self.rate)

    def _quantile(self, unseen: float, level: float) -> float:
        """Of the Beta distribution with the same mean and variance."""
        mean = (self.total + unseen) / (self.units + 1)
        variance = ((self.squares + unseen**2) / (self.units + 1) - mean**2) / (self.units + 2)
        if variance <= 0:
            return mean
        size = mean * (1 - mean) / variance - 1
        if size > 1e18:  # its limit, where the Beta function's arguments are too far apart
            return float(gammaincinv(mean * size, level) / size)
        return float(betaincinv(mean * size, (1 - mean) * size, level)) if size > 0 else float(round(level))


class Tally(NamedTuple):
    bits: Count = Count()
    symbols: Count = Count()
    frames: Count = Count()

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(mine.plus(theirs) for mine, theirs in zip(self, other, strict=True))


class Weights(NamedTuple):
    """Likelihood ratios, where the noise is tilted."""

    symbols: Doubles  # (frames, symbols)
    frames: Doubles | None  # of a gain that a frame's symbols share; frames are then the units
    worst: float  # a score that a symbol may have, whether or not one was seen


def tally_of_weighted_symbols(errors: Indices, bits: int, weights: Weights) -> Tally:
    """From (frames, symbols) bit errors."""
    failed = (errors > 0).astype(np.int64)
    of_symbols, of_frames, worst = weights
    by_frame = np.zeros(len(errors))
    for scores in (failed * of_symbols).T:  # 1 - Π(1 - score), without the cancellation
        by_frame += scores - by_frame * scores

    def count_of(wrong: Indices, size: int) -> Count:
        if of_frames is None:
            return Count.of(wrong.ravel(), size, of_symbols.ravel())
        totals = wrong.sum(axis=1)
        mean_weights = (wrong * of_symbols).sum(axis=1) / np.maximum(totals, 1)
        return Count.of(totals, size * wrong.shape[1], mean_weights * of_frames)

    frames = Count.of(failed.max(axis=1), 1, by_frame if of_frames is None else by_frame * of_frames)
    counts = count_of(errors, bits), count_of(failed, 1), frames
    unseen = worst / 2, worst, worst
    return Tally._make(
        count._replace(largest=max(count.largest, most)) for count, most in zip(counts, unseen, strict=True)
    )
