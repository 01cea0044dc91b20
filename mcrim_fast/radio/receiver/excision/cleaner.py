"""The stream in blocks, each cleaned on its own with a margin on both sides."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels.frontend import interference
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.excision.lora import LoRaRemover
from mcrim_fast.radio.receiver.excision.narrowband import NarrowbandRemover
from mcrim_fast.support.arrays import Samples

_BLOCK = 8  # margins
_MAX_SKIPPED = 7  # blocks in a row that are not searched, for looking just like the last clean one
_MAX_ROUNDS = 3  # one signal can hide another
_UNLIKE_ANY = -1.0, -1.0


def _symbol_chips(modem: Modem) -> int:
    """The power of two nearest to a symbol's length, which may be far above 2**sf."""
    return 1 << round(math.log2(modem.length))


class Cleaner:
    """Spares the frames of these modems. Blocks are of a fixed size, so the result does not depend on the chunks."""

    def __init__(self, modems: Sequence[Modem], samples_per_chip: int, fourier: Fourier) -> None:
        symbol = max(map(_symbol_chips, modems))
        self.delay_chips = (_BLOCK + 1) * max(symbol, 512)
        self._margin = max(symbol, 512) * samples_per_chip
        shortest = max(min(map(_symbol_chips, modems)), 512)
        self._chunk = shortest * samples_per_chip // (2 * interference.CELL)  # or a short frame would be an impulse
        self._removers = (
            NarrowbandRemover(symbol, samples_per_chip, fourier),
            LoRaRemover(modems, samples_per_chip, fourier),
        )
        self._start()

    def _start(self) -> None:
        self._block = np.empty((_BLOCK + 2) * self._margin, np.complex64)
        self._filled = self._margin
        self._block[: self._margin] = 0
        self._clean = _UNLIKE_ANY
        self._skipped = _MAX_SKIPPED

    def for_a_new_stream(self) -> "Cleaner":
        """One that shares this one's tables."""
        cleaner = copy.copy(self)
        cleaner._start()  # noqa: SLF001
        return cleaner

    def feed(self, samples: Samples, last: bool = False) -> list[Samples]:
        """The blocks that these samples complete; if they are the `last`, all that is left."""
        blocks = []
        while samples.size:
            part = samples[: self._block.size - self._filled]
            self._block[self._filled : self._filled + part.size] = part
            samples = samples[part.size :]
            self._filled = self._filled + part.size
            if self._filled == self._block.size:
                blocks.append(self._next())
        while last and self._filled > self._margin:
            self._block[self._filled :] = 0
            blocks.append(self._next())
        return blocks

    def _next(self) -> Samples:
        block = self._block
        filled = self._filled
        margin = self._margin
        self._block = np.empty(block.size, np.complex64)
        self._filled = filled - _BLOCK * margin
        self._block[: 2 * margin] = block[-2 * margin :]
        return self._cleaned(block)[margin : min(filled, block.size - margin)]

    def _cleaned(self, block: Samples) -> Samples:
        """An impulse is far shorter than any frame. What the removers leave of a signal's edges is an impulse too."""
        is_alike, now = interference.blank_impulses(block, self._chunk, self._clean)
        if is_alike and self._skipped < _MAX_SKIPPED:
            self._skipped += 1
            return block
        self._skipped = 0
        self._clean = now
        for _ in range(_MAX_ROUNDS):
            if not any(remover.remove(block) for remover in self._removers):
                break
            self._clean = _UNLIKE_ANY
            interference.blank_impulses(block, self._chunk, self._clean)
        return block
