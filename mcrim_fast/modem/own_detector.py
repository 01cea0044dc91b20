"""The detector of a user's subclass of `Modem`, for the gateway and the radio."""

import numpy as np

from mcrim_fast.modem import inputs
from mcrim_fast.modem.tone_modem import ToneModem, core_of, replaces
from mcrim_fast.support.arrays import Indices, Samples


class OwnDetector:
    """It has the `detect` and `peaks` of a `Core`, and leaves the decisions to the modem's own method."""

    def __init__(self, modem: ToneModem) -> None:
        self._modem = modem
        self._core = core_of(modem)

    def detect(self, block: Samples) -> Indices:
        modem = self._modem
        iq = block.flatten()  # a copy, which the user's method may overwrite
        is_in_bits = replaces(modem, "demodulate")
        decided = ToneModem.encode(modem, modem.demodulate(iq)) if is_in_bits else modem.detect(iq)
        rows = inputs.index_rows(decided, modem.tones)
        if len(rows) != len(block):
            raise ValueError(f"{type(modem).__name__} must decide {len(block)} symbols here; got {len(rows)}")
        return inputs.ascending(rows, slice(0, len(rows)), self._core.mapping.count)

    def peaks(self, block: Samples) -> tuple[Indices, Samples]:
        indices = self.detect(block)
        spectra = np.empty((len(block), self._core.mapping.count), np.complex64)
        self._core.spectrum(block, spectra)
        return indices, np.take_along_axis(spectra, indices, axis=1)
