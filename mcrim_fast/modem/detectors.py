"""The rules that pick a symbol's indices from its dechirped bins."""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.demod import likelihood, soft_decisions
from mcrim_fast.kernels.demod.dechirp_fixed import choose_fixed
from mcrim_fast.modem import tables
from mcrim_fast.modem.engines import Dechirper, in_pieces
from mcrim_fast.support.arrays import AnyArray, Bytes, Floats, Indices, Samples

# With more hard symbols than this in a block, a first run on a short list costs more than it saves.
_MAX_HARD_SHARE = 0.35
_MIN_TWO_RUN_SYMBOLS = 4 * threads.GRAIN  # a second run takes at least GRAIN symbols, too many of a smaller block

# The shortlist's length. A longer one misses a faded tone less often, and takes longer to search.
_LISTED_PER_TONE = 6
_LISTED_EXTRA = 4


class PeakDetector:
    """The "peak" detector takes the strongest bins, as in the paper."""

    def __init__(self, dechirper: Dechirper, tones: int) -> None:
        self._dechirper = dechirper
        self._tones = tones

    def detect(self, block: AnyArray) -> Indices:
        return self._dechirper.strongest(block, self._tones)

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        """Return the indices of `detect` in any order, and Y at them. A symbol on an extreme scale has Y = 0."""
        bins, values, rescaled = self._dechirper.shortlist(block, self._tones)
        values[rescaled] = 0
        return bins, values


class ListCandidates(NamedTuple):
    """It holds the next likeliest index sets of each symbol, for a list decoder."""

    indices: Indices  # (symbols, candidates, tones), ascending
    costs: Floats  # (symbols, candidates): the log-likelihood that each lacks

    @classmethod
    def best(cls, chosen: Indices, shortlists: Indices, costs: Floats, count: int) -> "ListCandidates":
        """Return up to `count` for each symbol, each with one tone changed, by `soft_decisions.swap_costs`."""
        symbols, tones, listed = costs.shape
        swap_costs = costs.reshape(symbols, -1)
        count = min(count, tones * (listed - tones))
        best = np.argsort(swap_costs)[:, :count]
        places, newcomers = np.divmod(best, listed)
        rows = np.arange(symbols)[:, None]
        indices = chosen[:, None].repeat(count, axis=1)
        indices[rows, np.arange(count), places] = shortlists[rows, newcomers]
        return cls(np.sort(indices), swap_costs[rows, best])

    def of(self, symbols: slice) -> "ListCandidates":
        return ListCandidates(self.indices[symbols], self.costs[symbols])


class LikelihoodDetector:
    """The "glrt" detector takes a shortlist from the dechirp, and applies the likelihood rule to it."""

    def __init__(self, chirp_set: tables.ChirpSet, last: Indices, engine: str) -> None:
        self.overlaps = tables.overlaps(chirp_set, last)
        sendable_bins = int(last[-1]) + 1
        self._sendable = Dechirper(chirp_set, sendable_bins, engine)
        self._tones = last.size
        self.listed = min(_LISTED_PER_TONE * last.size + _LISTED_EXTRA, sendable_bins)
        self.cost_ns = 8 * self.listed * (1 + last.size**2 / 32)  # of a symbol for which the search is hard
        self._mostly_plain = True  # in the last block; this picks the quicker route, and changes no result

    def _from_shortlist(self, block: AnyArray, listed: int, width: int) -> tuple[Indices, Samples, Bytes]:
        """Return the indices, `width` columns of their Y, and which symbols were plain (see `likelihood.search`)."""
        bins, y, rescaled = self._sendable.shortlist(block, listed)
        indices, values = self._results(block, width)
        plain = np.empty(len(bins), np.uint8)
        threads.run(likelihood.choose, len(bins), self.cost_ns, bins, y, self.overlaps, plain, indices, values)
        values[rescaled] = 0
        return indices, values, plain

    def _results(self, block: AnyArray, width: int) -> tuple[Indices, Samples]:
        return np.empty((len(block), self._tones), np.int64), np.empty((len(block), width), np.complex64)

    def _decide(self, block: AnyArray, width: int) -> tuple[Indices, Samples]:
        """A long shortlist doubles the dechirp's time, so plain symbols are decided first, from a short one.

        The 16-bit engine does that within each batch. The others need a second run, for the hard symbols.
        """
        if self._sendable.uses_coarse_pass(len(block), self.listed):
            indices, values = self._results(block, width)
            hard = self._sendable.run_in_16_bits(
                choose_fixed, block, self.listed, self.overlaps, self.listed, indices, values
            )
        else:
            short_first = self._mostly_plain and len(block) >= _MIN_TWO_RUN_SYMBOLS
            listed = min(self._tones + 1, self.listed) if short_first else self.listed
            indices, values, plain = self._from_shortlist(block, listed, width)
            hard = np.flatnonzero(plain == 0)
            self._mostly_plain = hard.size < _MAX_HARD_SHARE * len(block)
            if not short_first:
                return indices, values
            if 0 < hard.size < threads.GRAIN:
                # Rows are repeated up to a grain, since a smaller batch would go to the other engine.
                hard = np.resize(hard, threads.GRAIN)
        for rows, copy in in_pieces(block, hard):
            indices[rows], values[rows], _ = self._from_shortlist(copy, self.listed, width)
        return indices, values

    def detect(self, block: AnyArray) -> Indices:
        return self._decide(block, 0)[0]

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        """Return the indices of `detect`, and Y at them. A symbol on an extreme scale has Y = 0."""
        return self._decide(block, self._tones)

    def shortlist(self, block: Samples) -> tuple[Indices, Samples]:
        """Return the strongest bins that can be sent, and their Y. A symbol on an extreme scale counts as silent."""
        bins, y, rescaled = self._sendable.shortlist(block, self.listed)
        if rescaled.size:
            y[rescaled] = 0
        return bins, y

    def detect_softly(self, block: Samples, energies: Floats) -> tuple[Indices, soft_decisions.Posteriors]:
        """Return the decisions and their posteriors, with no prior on the gains."""
        indices = np.empty((len(block), self._tones), np.int64)
        prior_weights = np.zeros_like(energies)
        prior_means = prior_weights.astype(np.complex64)
        posteriors = soft_decisions.new_posteriors(energies, prior_means, prior_weights, self.listed)
        bins, y = self.shortlist(block)
        samples = block.shape[1]
        cost_ns = 2 * self.cost_ns
        threads.run(
            soft_decisions.decide_softly, len(block), cost_ns, bins, y, samples, self.overlaps, posteriors, indices
        )
        return indices, posteriors
