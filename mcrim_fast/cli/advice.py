"""What to tell a user whose recording gives no packet. A remedy is named only where a trial found a frame."""

import math
from collections.abc import Sequence

import numpy as np

from mcrim_fast.cli import trials
from mcrim_fast.cli.plan import Plan
from mcrim_fast.radio.receiver.wideband import max_channels
from mcrim_fast.recordings import Capture, Recording, guessing
from mcrim_fast.recordings.recording import Event, has_real_samples

_SURE_RANGE = 0.2  # bandwidths on each side of a tuning, within which a receiver surely finds a carrier
_MIN_SCAN = 2  # bandwidths on each side of a channel
_MAX_CRYSTAL_PPM = 200  # a frame that lies further off was sent there
_MAX_SCAN_CHANNELS = 24  # each costs as much time as one of the user's
_SCAN_MEMORY_SHARE = 1 / 8  # of what a receiver may take; it leaves fewer channels for long symbols
_MAX_EARLY_TRIES = 3  # each holds decoding up for a second or so


def _scan_offsets(plan: Plan, center_hz: float | None) -> list[float]:
    """Return offsets that cover the surroundings of the channels, the nearest first."""
    channels = plan.channels
    tunings = np.array(channels.tunings(center_hz))
    if not tunings.size:
        return []
    step_hz = 2 * _SURE_RANGE * channels.bandwidth
    steps = math.ceil(channels.max_offset_hz / step_hz)
    grid = np.linspace(-channels.max_offset_hz, channels.max_offset_hz, 2 * steps + 1)
    distances = np.abs(grid[:, None] - tunings).min(axis=1)
    span_hz = max(_MIN_SCAN * channels.bandwidth, _MAX_CRYSTAL_PPM * 1e-6 * abs(center_hz or 0))
    nearest = [float(grid[place]) for place in distances.argsort() if 0 < distances[place] <= span_hz]
    affordable = int(_SCAN_MEMORY_SHARE * max_channels(max(modem.sf for modem in plan.modems)))
    return nearest[: min(_MAX_SCAN_CHANNELS, affordable)]


def _carrier_found(plan: Plan, events: Sequence[Event], center_hz: float | None) -> float | None:
    """Return the offset of the first frame that a scan beside the channels receives, corrected by any --ppm."""
    scan = plan.channels._replace(hz=_scan_offsets(plan, center_hz), are_rf=False, ppm=0)
    report = trials.first_header(plan._replace(channels=scan), events)
    if report is None:
        return None
    return report.packet.offset_hz + report.packet.cfo_hz - plan.channels.error_hz(center_hz)


def _tuning_advice(plan: Plan, events: Sequence[Event]) -> str | None:
    centers = {event.center_hz for event in events if isinstance(event, Capture)} - {None}
    if len(centers) > 1:  # it retunes, so an offset would mean nothing
        return None
    center = next(iter(centers), None)
    channels = plan.channels
    carrier_hz = _carrier_found(plan, events, center)
    if carrier_hz is None:
        return None
    miss_hz = min((carrier_hz - hz for hz in channels.offsets(center)), key=abs)
    if abs(miss_hz) < _SURE_RANGE * channels.bandwidth:
        return None
    side = "above" if miss_hz > 0 else "below"
    finding = f"a frame lies {abs(miss_hz) / 1e3:.1f} kHz {side} the channel, out of range"
    room = math.floor(channels.max_offset_hz)
    offset_hz = min(max(carrier_hz, -room), room)
    retune = f"--frequency {center + offset_hz:.0f}" if center and channels.are_rf else f"--offset-hz {offset_hz:.0f}"
    if not center:
        return f"{finding}: run with {retune}, or if the radio's crystal is off, with --center and --ppm"
    ppm = channels.ppm - miss_hz / center * 1e6
    if abs(ppm) > _MAX_CRYSTAL_PPM:
        return f"{finding}: run with {retune}"
    return f"{finding}: if the radio's crystal is off, run with --ppm {ppm:z.1f}; else with {retune}"


class Adviser:
    """An adviser is shown the recording until its first good packet."""

    def __init__(self, plan: Plan, recording: Recording) -> None:
        self._plan = plan
        self._recording = recording
        self._excerpts = trials.Excerpts(plan)
        self._out_of_range = 0
        self._tries = 0
        self._found: str | None = None

    def add(self, event: Event, out_of_range: int) -> str | None:
        """A live source may never end, so a frame that was out of range gets its advice at once."""
        self._excerpts.add(event)
        is_news = out_of_range > self._out_of_range
        self._out_of_range = out_of_range
        if not is_news or self._found or self._tries == _MAX_EARLY_TRIES:
            return None
        self._tries += 1
        self._found = _tuning_advice(self._plan, self._excerpts.latest)
        return self._found

    def last_word(self, has_read_header: bool) -> str | None:
        """Return the advice for the end of the recording, or None if it has been given."""
        if self._found:
            return None
        stretches = [self._excerpts.first]
        if self._excerpts.is_first_whole:
            stretches.append(self._excerpts.latest)
        for events in stretches:
            remedy = self._remedy(events)
            if remedy:
                return remedy
        blocks = [event for event in self._excerpts.first if not isinstance(event, Capture)]
        if self._excerpts.has_silence and not blocks:
            return "the samples are constant, without even noise: the radio or the recorder gave no signal"
        doubt = guessing.doubt_about(np.concatenate(blocks), self._recording.datatype) if blocks else None
        finding = "a header was read, so the settings are right: its frame was too weak, disturbed or cut off"
        return "; ".join(filter(None, [doubt, finding if has_read_header else self._checklist()]))

    def _remedy(self, events: Sequence[Event]) -> str | None:
        plan = self._plan
        mirrored = plan._replace(conjugate=not plan.conjugate)
        if has_real_samples(self._recording):
            mirrored = mirrored._replace(channels=plan.channels._replace(hz=[-hz for hz in plan.channels.hz]))
        if trials.first_header(mirrored, events):
            way = "without" if plan.conjugate else "with"
            return f"I and Q are swapped, or the spectrum is mirrored: run {way} --conjugate"
        rate = trials.rate_that_decodes(plan, self._recording.other_rates, events)
        if rate:
            return f"frames decode at another rate than the name gave: run with --sample-rate {rate:.10g}"
        return _tuning_advice(plan, events)

    def _checklist(self) -> str:
        modem = self._plan.modems[0]
        channels = self._plan.channels
        return (
            f"if there should be some, check --format, --sample-rate ({channels.sample_rate:g}), --bandwidth "
            f"({channels.bandwidth:g}), --offset-hz or --frequency, --users, --conjugate, and --sf, --rates and "
            f"--tones ({modem.sf}, {modem.rates}, {modem.tones})"
        )
