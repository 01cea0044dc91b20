"""From the radio's samples to the working rate of each channel: DC removal, tuning and resampling."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from mcrim_fast.dsp.filter_bank import FilterBank, Job
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels.frontend import conditioning
from mcrim_fast.radio.band import Band
from mcrim_fast.support.arrays import AnyArray, Floats, read_only

BLOCK_CHIPS = 8192


class FrontEnd:
    """Works in blocks of a fixed size, so that the result does not depend on how the input was cut."""

    def __init__(self, band: Band, offsets_hz: Sequence[float], conjugate: bool, fourier: Fourier) -> None:
        self._conjugate = conjugate
        self._size = round(BLOCK_CHIPS * band.sample_rate / band.bandwidth)
        self._bank = FilterBank(band.sample_rate, offsets_hz, band.working_rate, self._size, fourier)
        self.resamplers = self._bank.resamplers
        self._filled = self._done = self._spoilt_blocks = 0
        self._dc = 0j
        self._is_spoilt = False

    def feed(self, samples: AnyArray) -> Iterator[Job]:
        while samples.size:
            part = samples[: self._size - self._filled]
            samples = samples[self._size - self._filled :]
            floats = read_only(part, np.complex64).view(np.float32)
            if conditioning.clean(floats, self._bank.room()[self._filled :].view(np.float32)) and not self._is_spoilt:
                self._warn(floats)
            self._filled += part.size
            if self._filled == self._size:
                yield self._take(last=False)

    def flush(self) -> Job:
        return self._take(last=True)

    def _take(self, last: bool) -> Job:
        block = self._bank.room()[: self._filled]
        if block.size:
            self._dc = conditioning.remove_dc(block, self._dc, block.size / self._size, BLOCK_CHIPS)
        if self._conjugate:
            np.conjugate(block, out=block)
        self._done = self._done + block.size
        self._filled = 0
        self._is_spoilt = False
        return self._bank.take(block.size, last)

    def _warn(self, floats: Floats) -> None:
        """Ever more rarely, so that a broken source cannot fill a log."""
        self._spoilt_blocks = self._spoilt_blocks + 1
        self._is_spoilt = True
        if str(self._spoilt_blocks).rstrip("0") == "1":
            usable = np.abs(floats) <= conditioning.LOUDEST
            position = self._done + self._filled + int(np.argmin(usable)) // 2
            message = f"sample {position} is NaN, infinite or above {conditioning.LOUDEST:g}; all such count as 0"
            warnings.warn(message, stacklevel=1)
