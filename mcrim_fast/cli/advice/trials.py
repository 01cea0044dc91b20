"""Trying an excerpt under another plan than the user's: a header that decodes proves that plan right."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator

from mcrim_fast.cli.advice.excerpts import Excerpt, Excerpts
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.radio import Packet, WidebandReceiver
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.receiver.wideband import retuned
from mcrim_fast.recordings import Recording
from mcrim_fast.recordings.recording import Assumption


def tunings_in(excerpt: Excerpt, channels: Channels) -> list[float]:
    """Return where in the samples the channels show, of those that fit."""
    return [hz for hz in channels.tunings(excerpt.center_hz) if abs(hz) <= channels.max_tuning_hz]


def _has_header(packet: Packet) -> bool:
    return packet.sequence is not None or bool(packet.payload)  # an LDPC frame has its sequence number in its body


class Trials:
    """Its plans differ only in their channels, their mirroring and their sf, so that receivers can share tables."""

    def __init__(self) -> None:
        self._unused: dict[tuple[int, ...], WidebandReceiver] = {}

    def _receiver(self, plan: Plan, tunings_hz: list[float]) -> WidebandReceiver:
        bands = [Band(plan.channels.true_rate, plan.channels.bandwidth, hz) for hz in tunings_hz]
        kind = bands[0].pulse.samples_per_chip, *(modem.sf for modem in plan.modems)
        if kind not in self._unused:
            self._unused[kind] = plan.receiver(tunings_hz)
        return retuned(self._unused[kind], bands, plan.conjugate)

    def headers(self, plan: Plan, tunings_hz: list[float], excerpt: Excerpt) -> Iterator[list[Packet]]:
        """Yield the packets whose header decodes, a block at a time. A plan that no receiver can follow yields none."""
        if not tunings_hz:
            return
        try:
            receiver = self._receiver(plan, tunings_hz)
        except ValueError:
            return
        for block in excerpt.blocks:
            yield list(filter(_has_header, receiver.feed(block)))
        yield list(filter(_has_header, receiver.flush()))


def at_its_true_rate(plan: Plan, recording: Recording, read_at: Callable[[float], Recording]) -> Recording:
    """A number in a name may be anything, such as the bandwidth, so frames that decode at another rate outrank it.

    The recording must be one that can be read twice.
    """
    if not recording.other_rates:
        return recording
    excerpts = Excerpts(plan.at_rate(max(recording.other_rates)))
    # Reading it in earnest will meet any warning or fault again, once the packets before that are out.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError, ValueError):
        for event in recording.events():
            excerpts.add(event)
            if excerpts.is_first_whole:
                break
    first = excerpts.first
    trials = Trials()
    for rate in recording.other_rates:
        other = plan.at_rate(rate)
        if any(any(trials.headers(other, tunings_in(one, other.channels), one)) for one in first):
            proof = f"at which frames decode with a bandwidth of {plan.channels.bandwidth:g}"
            words = f"{rate:.10g} samples a second, {proof}, and not the {recording.sample_rate:.10g} of its name"
            corrected = read_at(rate)
            assumptions = [Assumption(words, ["sample_rate"]), *corrected.assumptions]
            return dataclasses.replace(corrected, assumptions=assumptions)
    return recording
