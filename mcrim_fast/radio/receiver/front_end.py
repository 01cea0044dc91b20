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


def _is_power_of_ten(count: int) -> bool:
    return str(count).rstrip("0") == "1"


class FrontEnd:
    """Works in blocks of a fixed size, so that the result does not depend on how the input was cut."""

    def __init__(
        self, band: Band, offsets_hz: Sequence[float], conjugate: bool, fourier: Fourier, block_chips: int
    ) -> None:
        self._conjugate = conjugate
        self._block_samples = round(block_chips * band.sample_rate / band.bandwidth)
        self._usual_block_samples = round(BLOCK_CHIPS * band.sample_rate / band.bandwidth)  # the unit of DC's memory
        self._bank = FilterBank(band.sample_rate, offsets_hz, band.working_rate, self._block_samples, fourier)
        self.resamplers = self._bank.resamplers
        self._dc = 0j
        self._block_start_samples = 0
        self._filled_samples = 0
        self._is_block_spoilt = False
        self._spoilt_blocks = 0

    def feed(self, samples: AnyArray) -> Iterator[Job]:
        """Yield the filter bank's work for each block that these samples complete."""
        while samples.size:
            part = samples[: self._block_samples - self._filled_samples]
            samples = samples[part.size :]
            floats = read_only(part, np.complex64).view(np.float32)
            room = self._bank.room()[self._filled_samples :]
            unusable = conditioning.copy_usable(floats, room.view(np.float32))
            if unusable and not self._is_block_spoilt:
                self._warn(floats)
            self._filled_samples += part.size
            if self._filled_samples == self._block_samples:
                yield self._take(last=False)

    def flush(self) -> Job:
        return self._take(last=True)

    def _take(self, last: bool) -> Job:
        block = self._bank.room()[: self._filled_samples]
        if block.size:
            self._dc = conditioning.remove_dc(block, self._dc, block.size / self._usual_block_samples, BLOCK_CHIPS)
        if self._conjugate:
            np.conjugate(block, out=block)
        self._block_start_samples += block.size
        self._filled_samples = 0
        self._is_block_spoilt = False
        return self._bank.take(block.size, last)

    def _warn(self, floats: Floats) -> None:
        """Warn ever more rarely, so that a broken source cannot fill a log."""
        self._spoilt_blocks += 1
        self._is_block_spoilt = True
        if _is_power_of_ten(self._spoilt_blocks):
            usable = np.abs(floats) <= conditioning.MAX_MAGNITUDE
            position = self._block_start_samples + self._filled_samples + int(np.argmin(usable)) // 2
            message = f"sample {position} is NaN, infinite or above {conditioning.MAX_MAGNITUDE:g}; all such count as 0"
            warnings.warn(message, stacklevel=1)
