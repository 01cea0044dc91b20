"""The channel's noise, to which a packet's SNR refers.

What lies under a frame is more than noise: other frames, and whatever its own fit misses. So the noise is taken from
the quietest *probes*, which are short stretches of the residual, of about the last second.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.residual import Residual
from mcrim_fast.support.arrays import AnyArray, Doubles

_PART_CHIPS = 128
_PARTS = 4  # of a probe, whose power is then known to 4.4%
_PROBE_CHIPS = _PARTS * _PART_CHIPS
_LOOKS = 4  # within the memory, at least
_IDLE_PROBES = 4  # at a look where no frame is


class Probes(NamedTuple):
    """Powers are those of a chip."""

    starts_samples: Doubles
    powers: Doubles
    max_leftovers: Doubles  # how much of that power the known frames could account for

    def joined(self, later: "Probes") -> "Probes":
        return Probes(*map(np.concatenate, zip(self, later, strict=True)))

    def chosen(self, is_kept: AnyArray) -> "Probes":
        return Probes(*(values[is_kept] for values in self))


class NoiseFloor:
    """One channel's noise floor. Both lanes read it, and only the thorough one adds to it."""

    def __init__(self, band: Band) -> None:
        self._samples_per_chip = band.pulse.samples_per_chip
        self._probe_samples = _PROBE_CHIPS * self._samples_per_chip
        cycles = -band.offset_hz / band.bandwidth * np.arange(_PART_CHIPS)
        self._dc_tone = (np.exp(2j * np.pi * cycles) / math.sqrt(_PART_CHIPS)).astype(np.complex64)
        self._recent = Probes(*np.empty((3, 0)))
        self._memory_samples = thresholds.NOISE_MEMORY_CHIPS * self._samples_per_chip
        self._probed_until = -math.inf
        self._has_seen_pause = False  # between frames, at the last look
        self._earlier_power = math.inf

    @property
    def has_probes(self) -> bool:
        return self._recent.powers.size > 0

    def probe(self, residual: Residual, first: float, stop: float, frames: Sequence[FrameDecoder]) -> Probes:
        """Measure the residual between these samples, under these frames."""
        first = max(math.ceil(first), residual.buffer.first)
        count = max(int(min(stop, residual.buffer.end) - first) // self._probe_samples, 0)
        symbols = math.ceil(count * _PROBE_CHIPS / residual.symbol_chips)
        chips = residual.receive(SyncEstimate(float(first), 1.0, 0.0), symbols)
        parts = chips.reshape(-1)[: count * _PROBE_CHIPS].reshape(count, _PARTS, _PART_CHIPS)
        # The front end takes some frames' mean for DC, and so leaves a tone in the silence around them.
        parts -= np.vecdot(self._dc_tone, parts)[..., None] * self._dc_tone
        part_powers = np.vecdot(parts, parts).real / (_PART_CHIPS - 1)
        powers = part_powers.mean(axis=1, dtype=float)
        is_steady = part_powers.min(axis=1) > thresholds.MIN_PROBE_PART_SHARE * powers
        max_leftovers = np.zeros(count)
        for frame in frames:
            first_probe = int(max(frame.sync.start_samples - first, 0)) // self._probe_samples
            stop_probe = math.ceil(max(frame.end_samples - first, 0) / self._probe_samples)
            share = thresholds.MAX_LEFTOVER_SHARE if frame.is_fitted else 1
            max_leftovers[first_probe:stop_probe] += share * frame.amplitude**2
        starts_samples = first + self._probe_samples * np.arange(count, dtype=float)
        return Probes(starts_samples, powers, max_leftovers).chosen(is_steady)

    def power_with(self, probes: Probes, frames: Sequence[FrameDecoder]) -> float:
        """Return the noise in a chip, by the recent probes and these; or inf, if there are none.

        Where frames leave no probe clean, the earlier value holds as long as they could account for the difference.
        """
        probes = self._recent.joined(probes)
        under_frames = min(frame.noise_powers[:LEAD_IN_SYMBOLS].min() for frame in frames)
        probes = probes.chosen(probes.powers > thresholds.MUTED_SHARE * under_frames)
        if not probes.powers.size:
            return self._earlier_power
        quiet = probes.chosen(probes.powers < thresholds.QUIET_PROBE_RATIO * probes.powers.min())
        power = float(quiet.powers.mean())
        could_be_leftovers = power - quiet.max_leftovers.min() <= self._earlier_power < power
        return self._earlier_power if could_be_leftovers else power

    def follow(self, residual: Residual, first: float, stop: float, frames: Sequence[FrameDecoder]) -> float:
        """Probe a step's samples, and return the noise. While there are pauses, a look now and then will do."""
        is_due = stop >= self._probed_until + self._memory_samples / _LOOKS
        if not is_due and (self._has_seen_pause or not frames):
            return self._earlier_power
        self._probed_until = stop
        self._recent = self._recent.chosen(self._recent.starts_samples >= stop - self._memory_samples)
        probes = self.probe(residual, first if frames else stop - _IDLE_PROBES * self._probe_samples, stop, frames)
        self._has_seen_pause = bool(frames) and not probes.max_leftovers.all()
        if frames:
            self._earlier_power = self.power_with(probes, frames)
        self._recent = self._recent.joined(probes)
        return self._earlier_power
