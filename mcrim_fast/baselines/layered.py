"""Chirp modulations that pick each tone from a list of its own: by bin, slope, order of chips or phase.

With M = 2**sf, c_r[n] = exp(jπ·r·n²/M) and t_k[n] = exp(j2π·k·n/M). Each class has the methods of `Modem`. An index
is row·M + k, with a row for each chirp and phase. The first bits pick the row, and the next the bin.
"""

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.modem import blocks, checked_sf, inputs
from mcrim_fast.modem.engines import counting_from
from mcrim_fast.modem.layered import Layer, LayeredCore, one_of_each
from mcrim_fast.modem.tone_modem import ToneModem
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Indices

_MAX_ROWS = 64  # of chirp rates, layers or phases; the work for a symbol grows with each


def _middle_quarters_swapped(chips: int) -> Indices:
    return np.arange(chips).reshape(4, -1)[[0, 2, 1, 3]].ravel()


class ICSLoRa(ToneModem):
    """Interleaved chirp spreading: c_1·t_k, plain or with its second and third quarters swapped."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, LayeredCore(sf, [Layer(), Layer(order=_middle_quarters_swapped)]))


class SSKLoRa(ToneModem):
    """Slope-shift keying: c_1·t_k or c_-1·t_k."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, LayeredCore(sf, [Layer(1), Layer(-1)]))


class DCRKLoRa(ToneModem):
    """Discrete chirp rate keying: c_r·t_k, for r among the first `rates` of 1, -1, 2, -2, ...; `rates` is up to 64."""

    def __init__(self, sf: int = 7, rates: int = 4) -> None:
        sf = checked_sf(sf)
        rates = checks.power_of_two("rates", rates, 1, min(1 << (sf - 1), _MAX_ROWS))
        layers = [Layer((-1) ** row * (1 + row // 2)) for row in range(rates)]
        super().__init__({"sf": sf, "rates": rates}, LayeredCore(sf, layers))


class DOLoRa(ToneModem):
    """Dual orthogonal: c_1·(t_k + t_l), with k even and l odd."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, LayeredCore(sf, [Layer()], lambda indices: indices.reshape(-1, 2).T))


class TDMLoRa(ToneModem):
    """Time-domain multiplexed: c_1·t_k + c_-1·t_l."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, LayeredCore(sf, [Layer(1), Layer(-1)], one_of_each))


class LayeredCSS(ToneModem):
    """Layered chirp spread spectrum: the sum of c_r·t_(k_r) over r = 1 ... `layers`; `layers` is up to 64."""

    def __init__(self, sf: int = 7, layers: int = 2) -> None:
        sf = checked_sf(sf)
        layers = checks.integer("layers", layers, 1, min(1 << (sf - 1), _MAX_ROWS))
        core = LayeredCore(sf, [Layer(rate + 1) for rate in range(layers)], one_of_each)
        super().__init__({"sf": sf, "layers": layers}, core)


class _Coherent(ToneModem):
    """A coherent scheme needs the channel's phase, which `simulate` gives it."""

    needs_gains = True

    def detect(self, iq: ArrayLike, gains: ArrayLike | None = None) -> Indices:
        """Turn samples into (symbols, tones) indices, ascending.

        gains: the channel's complex gain, for all symbols or for each; by default 1.
        """
        rows = inputs.sample_rows(iq, self.samples_per_symbol)
        angles = np.zeros(1) if gains is None else inputs.gain_angles(gains, len(rows))
        if not angles.any():
            return super().detect(rows)
        # Halved, so that rotating the largest samples cannot overflow.
        halved = (np.cos(angles) - 1j * np.sin(angles)).astype(np.complex64) / 2
        rotations = np.broadcast_to(halved, len(rows))
        out = np.empty((len(rows), self.tones), np.int64)
        for block in blocks.cut(self._core, len(rows), converting=True):
            with counting_from(block.start), np.errstate(all="ignore"):
                out[block] = self._core.detect(rows[block] * rotations[block, None])
        return out

    def demodulate(self, iq: ArrayLike, gains: ArrayLike | None = None) -> Bytes:
        """Turn samples into 1-D uint8 bits, with `gains` as in `detect`."""
        return self.decode(self.detect(iq, gains))


class PSKLoRa(_Coherent):
    """Phase-shift keying: c_1·t_k times one of `phases` Gray-coded points on the unit circle; `phases` is up to 64."""

    def __init__(self, sf: int = 7, phases: int = 4) -> None:
        sf = checked_sf(sf)
        phases = checks.power_of_two("phases", phases, 2, _MAX_ROWS)
        steps = np.arange(phases)
        gray_labels = steps ^ (steps >> 1)
        points = np.exp(2j * np.pi * np.argsort(gray_labels) / phases)
        super().__init__({"sf": sf, "phases": phases}, LayeredCore(sf, [Layer()], points=points))


class IQLoRa(_Coherent):
    """In-phase and quadrature: c_1·(t_k + j·t_l)."""

    def __init__(self, sf: int = 7) -> None:
        sf = checked_sf(sf)
        super().__init__({"sf": sf}, LayeredCore(sf, [Layer()], one_of_each, points=[1, 1j]))
