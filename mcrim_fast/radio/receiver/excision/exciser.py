"""The stream in blocks, each excised on its own with a margin on both sides."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import impulses
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.excision.narrowband import NarrowbandRemover
from mcrim_fast.radio.receiver.excision.skipping import NO_PROFILE, Skipping
from mcrim_fast.radio.receiver.excision.sweeps import SweepRemover
from mcrim_fast.radio.receiver.stats import Interference, Stats
from mcrim_fast.support.arrays import Samples

_BLOCK_MARGINS = 8  # the length of a block, so that its two margins add a quarter to the work


def _rough_symbol_chips(modem: Modem) -> int:
    """Return the power of two nearest to a symbol's length, which may be far above 2**sf."""
    return 1 << round(math.log2(modem.length))


def _energy(samples: Samples) -> float:
    return float(np.vecdot(samples, samples).real) + 1e-300  # never 0, since it is divided by


class Exciser:
    """The sizes and tables that spare these modems' frames. It keeps nothing of a stream, so streams can share it."""

    def __init__(self, modems: Sequence[Modem], samples_per_chip: int, fourier: Fourier) -> None:
        symbol_chips = [_rough_symbol_chips(modem) for modem in modems]
        margin_chips = max(max(symbol_chips), thresholds.MIN_EXCISION_CHIPS)
        self.margin_samples = margin_chips * samples_per_chip
        self.delay_chips = (_BLOCK_MARGINS + 1) * margin_chips
        # An impulse is judged against spans of half a symbol or more, or a short frame would count as one.
        span_chips = max(min(symbol_chips), thresholds.MIN_EXCISION_CHIPS) // 2
        self.span_slices = span_chips * samples_per_chip // impulses.SLICE_SAMPLES
        self._narrowband = NarrowbandRemover(max(symbol_chips), samples_per_chip, fourier)
        self._sweeps = SweepRemover(modems, (_BLOCK_MARGINS + 2) * margin_chips, samples_per_chip, fourier)

    def remove_one(self, block: Samples) -> Interference | None:
        """Remove one kind of lasting interference from the block, in place, and return that kind."""
        without_lines = self._narrowband.without_lines(block)
        if without_lines is None:
            return Interference.SWEEPS if self._sweeps.remove(block, min_share=0) else None
        # A sweep that is narrow, slow or periodic passes for lines too. Cutting those takes a part of our band away.
        # So subtracting is preferred, if it leaves no more than this. Pieces of FSK fit too roughly for that.
        max_left_energy = _energy(without_lines) / thresholds.MAX_CUT_ENERGY_SHARE
        has_sweeps = self._sweeps.remove(block, min_share=1 - max_left_energy / _energy(block))
        if has_sweeps and _energy(block) < max_left_energy:
            return Interference.SWEEPS
        block[:] = without_lines
        return Interference.NARROWBAND


class ExcisionStream:
    """Excises one channel's stream. Blocks are of a fixed size, so the result does not depend on the chunks."""

    def __init__(self, exciser: Exciser, stats: Stats) -> None:
        self._exciser = exciser
        self._stats = stats
        self._margin_samples = exciser.margin_samples
        self._block_samples = (_BLOCK_MARGINS + 2) * exciser.margin_samples
        # Parts are joined only once they fill a block, which is then in the cache for all that follows.
        self._parts = [np.zeros(exciser.margin_samples, np.complex64)]
        self._filled_samples = exciser.margin_samples
        self._skipping = Skipping()

    def feed(self, samples: Samples, last: bool = False) -> Iterator[Samples]:
        """Yield the blocks that these samples complete; if they are the `last`, all that is left."""
        while samples.size:
            part = samples[: self._block_samples - self._filled_samples]
            samples = samples[part.size :]
            self._parts.append(part)
            self._filled_samples += part.size
            if self._filled_samples == self._block_samples:
                yield self._next_block()
        while last and self._filled_samples > self._margin_samples:
            missing_samples = self._block_samples - sum(part.size for part in self._parts)
            self._parts.append(np.zeros(missing_samples, np.complex64))
            yield self._next_block()

    def _next_block(self) -> Samples:
        block = np.concatenate(self._parts)
        margin = self._margin_samples
        stop = min(self._filled_samples, block.size - margin)
        self._parts = [block[-2 * margin :].copy()]
        self._filled_samples -= _BLOCK_MARGINS * margin
        for kind in self._excise(block):
            self._stats.count_excised(kind)
        return block[margin:stop]

    def _excise(self, block: Samples) -> set[Interference]:
        """Excise in place, and return what was found."""
        span_slices = self._exciser.span_slices
        has_impulses, is_unchanged, profile, levels = impulses.blank(block, span_slices, self._skipping.clean_profile)
        found = {Interference.IMPULSES} if has_impulses else set()
        if self._skipping.skips(is_unchanged, levels):
            return found
        for _ in range(thresholds.MAX_EXCISION_ROUNDS):
            kind = self._exciser.remove_one(block)
            if kind is None:
                break
            found.add(kind)
            impulses.blank(block, span_slices, NO_PROFILE)  # what a remover leaves of a signal's edges is impulsive
        self._skipping.note_search(found <= {Interference.IMPULSES}, profile, levels)
        return found
