"""Error counts that can be added up, and the confidence intervals that follow from them.

Errors come in bursts, so they are counted by independent units: symbols, or frames where symbols share a gain.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv

from mcrim_fast.support.arrays import Doubles, Indices

_TAIL = 0.025  # of the probability, on each side of a 95% interval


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
        return cls(
            errors=int(errors.sum()),
            units=errors.size,
            failed_units=failed.size,
            total=float(scores.sum()),
            squares=float(np.square(scores).sum()),
            largest=float(scores.max(initial=0)),
        )

    def plus(self, other: "Count") -> "Count":
        return Count(
            errors=self.errors + other.errors,
            units=self.units + other.units,
            failed_units=self.failed_units + other.failed_units,
            total=self.total + other.total,
            squares=self.squares + other.squares,
            largest=max(self.largest, other.largest),
        )

    @property
    def rate(self) -> float:
        return self.total / max(self.units, 1)

    @property
    def effective_failures(self) -> float:
        """So many failed units of equal score would give the same relative precision."""
        return self.total**2 / self.squares if self.squares else 0.0

    def interval(self, max_weight: float, min_failures: float = 0) -> tuple[float, float]:
        """Return 95% bounds on the rate. For scores of 0 and 1 they are Clopper and Pearson's.

        Each is a quantile of the mean under Dirichlet weights, with one more unit that was not seen: a clean one
        for the lower bound, a bad one for the upper. Under `min_failures`, that one is as bad as can be.
        """
        if not self.units:
            return 0.0, 1.0
        if not self.total or self.effective_failures < min_failures:
            worst = max_weight
        elif max_weight > 1:
            worst = self.largest  # heavy weights belong to strong gains, which do not fail
        else:
            worst = self.largest + (1 - self.largest) / (self.failed_units + 1)
        low = min(self._quantile(0, _TAIL), self.rate)
        high = max(self._quantile(worst, 1 - _TAIL), self.rate)
        return low, high

    def _quantile(self, unseen: float, level: float) -> float:
        """Return a quantile of the Beta distribution that has the mean and variance of the weighted mean score."""
        mean = (self.total + unseen) / (self.units + 1)
        variance = ((self.squares + unseen**2) / (self.units + 1) - mean**2) / (self.units + 2)
        if variance <= 0:
            return mean
        size = mean * (1 - mean) / variance - 1
        if size > 1e18:  # its limit, where the Beta function's arguments are too far apart
            return float(gammaincinv(mean * size, level) / size)
        if size > 0:
            return float(betaincinv(mean * size, (1 - mean) * size, level))
        return float(round(level))


class Tally(NamedTuple):
    bits: Count = Count()
    symbols: Count = Count()
    frames: Count = Count()

    def plus(self, other: "Tally") -> "Tally":
        return Tally(self.bits.plus(other.bits), self.symbols.plus(other.symbols), self.frames.plus(other.frames))


class Weights(NamedTuple):
    """Where the noise is tilted, each symbol has a likelihood ratio of its own."""

    symbols: Doubles  # (frames, symbols)
    frames: Doubles | None  # of a gain that a frame's symbols share; frames are then the units
    worst: float  # a score that a symbol may have, whether or not one was seen


def tally_of_weighted_symbols(errors: Indices, bits: int, weights: Weights) -> Tally:
    """Count (frames, symbols) bit errors, where each symbol has `bits` bits and its own weight."""
    failed = (errors > 0).astype(np.int64)
    frame_scores = np.zeros(len(errors))
    for scores in (failed * weights.symbols).T:  # 1 - Π(1 - score), without the cancellation
        frame_scores += scores - frame_scores * scores
    if weights.frames is not None:
        frame_scores = frame_scores * weights.frames

    def count_of(wrong: Indices, size: int) -> Count:
        if weights.frames is None:
            return Count.of(wrong.ravel(), size, weights.symbols.ravel())
        totals = wrong.sum(axis=1)
        mean_weights = (wrong * weights.symbols).sum(axis=1) / np.maximum(totals, 1)
        return Count.of(totals, size * wrong.shape[1], mean_weights * weights.frames)

    def with_unseen(count: Count, score: float) -> Count:
        return count._replace(largest=max(count.largest, score))

    return Tally(
        bits=with_unseen(count_of(errors, bits), weights.worst / 2),  # a wrong symbol has half its bits wrong
        symbols=with_unseen(count_of(failed, 1), weights.worst),
        frames=with_unseen(Count.of(failed.max(axis=1), 1, frame_scores), weights.worst),
    )
