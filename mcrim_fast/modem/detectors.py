"""The rules that pick a symbol's indices from its dechirped bins."""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.demod import likelihood, soft_decisions
from mcrim_fast.kernels.demod.dechirp_fixed import choose_fixed
from mcrim_fast.modem import tables
from mcrim_fast.modem.engines import Dechirper, in_pieces
from mcrim_fast.support.arrays import AnyArray, Bytes, Floats, Indices, Samples

_MAX_HARD = 0.35


class PeakDetector:
    """The strongest bins, as in the paper."""

    def __init__(self, dechirper: Dechirper, tones: int) -> None:
        self._dechirper = dechirper
        self._tones = tones

    def detect(self, block: AnyArray) -> Indices:
        return self._dechirper.strongest(block, self._tones)

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        """As `detect` but in any order, with Y at those indices; a symbol on an extreme scale has Y = 0."""
        bins, values, rescaled = self._dechirper.shortlist(block, self._tones)
        values[rescaled] = 0
        return bins, values


class ListCandidates(NamedTuple):
    """The next likeliest readings of each symbol."""

    indices: Indices  # (symbols, rivals, tones), ascending
    costs: Floats  # (symbols, rivals): the log-likelihood that each lacks

    @classmethod
    def best(cls, chosen: Indices, shortlists: Indices, costs: Floats, count: int) -> "ListCandidates":
        """Up to `count` for each symbol, each with one tone changed, from `soft_decisions.swap_costs`."""
        (symbols, tones, listed) = costs.shape
        rows = np.arange(len(costs))[:, None]
        best = np.argsort(costs.reshape(symbols, -1))[:, : min(count, tones * (listed - tones))]
        indices = chosen[:, None].repeat(best.shape[1], axis=1)
        indices[rows, np.arange(best.shape[1]), best // listed] = shortlists[rows, best % listed]
        return cls(np.sort(indices), costs.reshape(symbols, -1)[rows, best])

    def of(self, symbols: slice) -> "ListCandidates":
        return ListCandidates(self.indices[symbols], self.costs[symbols])


class LikelihoodDetector:
    """For "glrt": a shortlist from the dechirp, then the likelihood rule."""

    def __init__(self, chirp_set: tables.ChirpSet, last: Indices, engine: str) -> None:
        self.overlaps = tables.overlaps(chirp_set, last)
        self._sendable = Dechirper(chirp_set, int(last[-1]) + 1, engine)
        self._tones = last.size
        self.listed = min(6 * last.size + 4, int(last[-1]) + 1)
        self.cost = 8 * self.listed * (1 + last.size**2 / 32)  # nanoseconds a symbol, where the search is hard
        self._mostly_plain = True  # in the last block; this picks the quicker route, and changes no result

    def _from_shortlist(self, block: AnyArray, listed: int, width: int) -> tuple[Indices, Samples, Bytes]:
        """Also which symbols were plain."""
        bins, y, rescaled = self._sendable.shortlist(block, listed)
        (indices, values) = self._results(block, width)
        plain = np.empty(len(bins), np.uint8)
        threads.run(likelihood.choose, len(bins), self.cost, bins, y, self.overlaps, plain, indices, values)
        values[rescaled] = 0
        return indices, values, plain

    def _results(self, block: AnyArray, width: int) -> tuple[Indices, Samples]:
        return np.empty((len(block), self._tones), np.int64), np.empty((len(block), width), np.complex64)

    def _decide(self, block: AnyArray, width: int) -> tuple[Indices, Samples]:
        """A long shortlist doubles the dechirp's time, so plain symbols are settled first, from a short one.

        The 16-bit engine does that within each batch. The others need a second run, for the hard symbols.
        """
        if self._sendable.screens(len(block), self.listed):
            indices, values = self._results(block, width)
            hard = self._sendable.screen(choose_fixed, block, self.listed, self.overlaps, self.listed, indices, values)
        else:
            short_first = self._mostly_plain and len(block) >= 4 * threads.GRAIN
            listed = min(self._tones + 1, self.listed) if short_first else self.listed
            indices, values, plain = self._from_shortlist(block, listed, width)
            hard = np.flatnonzero(plain == 0)
            self._mostly_plain = hard.size < _MAX_HARD * len(block)
            # A smaller batch would go to the other engine.
            hard = np.resize(hard, max(hard.size, threads.GRAIN) if short_first and hard.size else 0)
        for rows, copy in in_pieces(block, hard):
            indices[rows], values[rows], _ = self._from_shortlist(copy, self.listed, width)
        return indices, values

    def detect(self, block: AnyArray) -> Indices:
        return self._decide(block, 0)[0]

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        """As `detect`, with Y at those indices; a symbol on an extreme scale has Y = 0."""
        return self._decide(block, self._tones)

    def shortlist(self, block: Samples) -> tuple[Indices, Samples]:
        """The strongest bins that can be sent, and their Y. A symbol on an extreme scale counts as silent."""
        bins, y, rescaled = self._sendable.shortlist(block, self.listed)
        if rescaled.size:
            y[rescaled] = 0
        return bins, y

    def weigh(self, block: Samples, energies: Floats) -> tuple[Indices, soft_decisions.Posteriors]:
        """Decisions and how sure they are, with nothing known of the gains."""
        indices = self._results(block, 0)[0]
        unknown = np.zeros_like(energies)
        posteriors = soft_decisions.new_posteriors(energies, unknown.astype(np.complex64), unknown, self.listed)
        arguments = *self.shortlist(block), block.shape[1], self.overlaps, posteriors, indices
        threads.run(soft_decisions.decide_softly, len(block), 2 * self.cost, *arguments)
        return indices, posteriors
