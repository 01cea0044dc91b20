"""What `mcrim rx` listens for: its channels, where a radio's crystal puts them, and the receiver for them."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.modem import Modem
from mcrim_fast.radio import Packet, WidebandReceiver
from mcrim_fast.radio.band import MAX_OVERSAMPLING, room_hz

_CAPTURE_RANGE = 0.25  # bandwidths on each side of a receiver's tuning, within which it finds a carrier


class Channels(NamedTuple):
    """Either offsets from the centre, whatever that is, or RF frequencies."""

    hz: Sequence[float]
    are_rf: bool
    sample_rate: float
    bandwidth: float
    ppm: float = 0  # how fast the radio's crystal runs, which sets both its centre and its sample rate

    @property
    def max_offset_hz(self) -> float:
        return room_hz(self.sample_rate, self.bandwidth)

    @property
    def max_tuning_hz(self) -> float:
        """This is how far from the centre a receiver can tune, at the crystal's rate."""
        return room_hz(self.true_rate, self.bandwidth)

    @property
    def chip_samples(self) -> float:
        return self.sample_rate / self.bandwidth

    @property
    def need_center(self) -> bool:
        return self.are_rf or bool(self.ppm)

    @property
    def true_rate(self) -> float:
        """This is the crystal's sample rate, unless a receiver takes only the nominal one, as at one sample a chip."""
        rate = self.sample_rate * (1 + self.ppm * 1e-6)
        lowest, highest = sorted([rate, self.sample_rate])
        is_free = room_hz(lowest, self.bandwidth) > 0 and highest <= MAX_OVERSAMPLING * self.bandwidth
        return rate if is_free else self.sample_rate

    def error_hz(self, center_hz: float | None) -> float:
        """Return the crystal's tuning error: all signals show this much too high."""
        return -(center_hz or 0) * self.ppm * 1e-6

    def offsets(self, center_hz: float | None) -> tuple[float, ...]:
        """Return the offsets of the channels that can be received at this centre."""
        if not self.are_rf:
            return tuple(self.hz)
        if center_hz is None:
            return ()
        offsets = (round(hz - center_hz, 6) for hz in self.hz)
        return tuple(hz for hz in offsets if abs(hz) <= self.max_offset_hz)

    def _tuning(self, offset_hz: float, center_hz: float | None) -> float:
        """Return where in the samples a channel shows, or the nearest place that a receiver can tune to."""
        if abs(offset_hz) > self.max_offset_hz:
            return offset_hz  # for the receiver to refuse by its own value
        room = self.max_tuning_hz
        return min(max(offset_hz + self.error_hz(center_hz), -room), room) + 0.0  # which turns -0 into 0

    def tunings(self, center_hz: float | None) -> tuple[float, ...]:
        """Return a tuning for each of the `offsets`. Those that `ppm` moves past an edge of the band share one."""
        tunings = [self._tuning(hz, center_hz) for hz in self.offsets(center_hz)]
        return tuple(dict.fromkeys(tunings) if self.ppm else tunings)

    def corrected(self, packet: Packet, center_hz: float | None) -> Packet:
        """Return the packet as a radio with a true crystal would have given it."""
        if not self.ppm:
            return packet
        carrier_hz = packet.offset_hz + packet.cfo_hz - self.error_hz(center_hz)
        offset_hz = min(self.offsets(center_hz), key=lambda hz: abs(carrier_hz - hz))
        return dataclasses.replace(packet, offset_hz=float(offset_hz), cfo_hz=carrier_hz - offset_hz)

    def _warn_of_lost_channels(self, center_hz: float) -> None:
        for hz in self.offsets(center_hz):
            miss_hz = abs(hz + self.error_hz(center_hz) - self._tuning(hz, center_hz))
            if miss_hz > _CAPTURE_RANGE * self.bandwidth and abs(hz) <= self.max_offset_hz:
                message = f"with this --ppm, the channel at an offset of {hz:g} Hz lies outside the sampled band"
                warnings.warn(f"{message}; tune nearer to it, or sample faster", stacklevel=1)

    def check(self, centers: Sequence[float]) -> None:
        if self.need_center and not centers:
            option = "--frequency" if self.are_rf else "--ppm"
            raise ValueError(f"{option} needs the centre, which the source does not give; add --center")
        for center in centers:
            self._warn_of_lost_channels(center)
        if not self.are_rf:
            return
        for hz in self.hz:
            if not any(self._replace(hz=[hz]).offsets(center) for center in centers):
                nearest = min(centers, key=lambda center: abs(center - hz))
                room = self.max_offset_hz
                band = f"{(nearest - room) / 1e6:.10g} to {(nearest + room) / 1e6:.10g} MHz"
                raise ValueError(
                    f"--frequency {hz / 1e6:.10g} MHz lies outside the band, where channels fit from {band}"
                )


class Plan(NamedTuple):
    """What to listen for, and how."""

    modems: Sequence[Modem]
    channels: Channels
    users: int | None = None
    conjugate: bool = False
    threads: int | None = None
    method: str = "joint"
    phases: int = 8
    low_latency: bool = False

    def receiver(self, offsets_hz: Sequence[float]) -> WidebandReceiver:
        return WidebandReceiver(
            self.modems,
            offsets_hz,
            self.users,
            self.channels.true_rate,
            self.channels.bandwidth,
            self.threads,
            method=self.method,
            phases=self.phases,
            conjugate=self.conjugate,
            low_latency=self.low_latency,
        )

    def at_rate(self, sample_rate: float) -> "Plan":
        return self._replace(channels=self.channels._replace(sample_rate=sample_rate))
